//! The ways to carry a message to a neighbour, behind one interface.

mod calling;
mod failure;
mod interface;
pub(crate) mod session;
pub(crate) mod udp;

use alloc::boxed::Box;

pub(crate) use self::calling::{Calling, EndedCall, PortLoad};
pub(crate) use self::failure::Failure;
pub(crate) use self::interface::{
    Bearer, Context, Delay, Input, LocalNode, Neighbourhood, Offer, Output, Parcel, Ticket,
};
use crate::model::{Call, Callsign};

/// A bearer's place among the [`Bearers`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BearerId(usize);

pub(crate) struct Bearers(Box<[Box<dyn Bearer>]>);

impl Bearers {
    pub fn new(all: impl IntoIterator<Item = Box<dyn Bearer>>) -> Self {
        Self(all.into_iter().collect())
    }

    pub fn get(&self, id: BearerId) -> Option<&dyn Bearer> {
        self.0.get(id.0).map(|bearer| &**bearer)
    }

    pub fn get_mut(&mut self, id: BearerId) -> Option<&mut dyn Bearer> {
        Some(&mut **self.0.get_mut(id.0)?)
    }

    pub fn iter(&self) -> impl Iterator<Item = (BearerId, &dyn Bearer)> {
        self.0.iter().enumerate().map(|(index, bearer)| (BearerId(index), &**bearer))
    }

    pub fn each(&mut self, mut act: impl FnMut(&mut dyn Bearer)) {
        self.0.iter_mut().for_each(|bearer| act(&mut **bearer));
    }

    /// The first thing that any bearer has to give.
    pub fn poll<T>(
        &mut self,
        mut poll: impl FnMut(&mut dyn Bearer) -> Option<T>,
    ) -> Option<(BearerId, T)> {
        let mut all = self.0.iter_mut().enumerate();
        all.find_map(|(index, bearer)| Some((BearerId(index), poll(&mut **bearer)?)))
    }

    /// Those that make calls.
    pub fn calling(&self) -> impl Iterator<Item = &dyn Calling> {
        self.0.iter().filter_map(|bearer| bearer.calling())
    }

    pub fn calling_mut(&mut self) -> impl Iterator<Item = &mut dyn Calling> {
        self.0.iter_mut().filter_map(|bearer| bearer.calling_mut())
    }

    pub fn makes_calls(&self, id: BearerId) -> bool {
        self.get(id).is_some_and(|bearer| bearer.calling().is_some())
    }

    pub fn call_with(&self, peer: &Callsign) -> Option<(BearerId, Call)> {
        self.iter().find_map(|(id, bearer)| Some((id, bearer.calling()?.call_with(peer)?)))
    }
}
