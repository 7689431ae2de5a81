//! The extra that a bearer offers if it must call a neighbour before it can send.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use crate::api::{Config, Neighbour, RadioPort};
use crate::model::{Call, CallReason, Callsign, Instant};
use crate::radio::Radios;

pub(crate) trait Calling {
    /// Says whether a call has begun. If not, an output says when to try again.
    fn dial(
        &mut self,
        at: (Instant, &Config),
        radios: &mut Radios,
        path: &Neighbour,
        reason: CallReason,
    ) -> bool;
    /// The newest call with `peer`, whoever made it, preferring one that has been answered.
    fn call_with(&self, peer: &Callsign) -> Option<Call>;
    fn calls(&self) -> Vec<Call>;
    /// `classic` or `exchange`, once a session has shown which.
    fn dialect(&self, peer: &Callsign) -> Option<&'static str>;
    fn is_in_exchange_with(&self, peer: &Callsign) -> bool;
    /// Asks for a sign of life, and says whether there is a session that can.
    fn ping(&mut self, peer: &Callsign) -> bool;
    /// The session with `peer` is not to linger once it is idle.
    fn give_way(&mut self, peer: &Callsign);
    /// Ends every call on `port` at once, and blames nobody.
    fn hang_up_on(&mut self, port: RadioPort);
    fn load(&self, port: RadioPort) -> PortLoad;
}

/// What the calls on one port add up to.
#[derive(Clone, Copy, Default)]
pub(crate) struct PortLoad {
    /// Calls of ours that have not been answered yet.
    pub unanswered: usize,
    /// What they may still put on air, apart from mail.
    pub airtime: Duration,
}

#[derive(Debug)]
pub(crate) struct EndedCall {
    /// The station that we meant to reach, which is not always the one that answered.
    pub target: Callsign,
    pub call: Call,
    /// `Ok` if a DAPPS node answered, and nothing went wrong.
    pub outcome: Result<(), String>,
}
