//! Attends to each neighbour that can move: calls it, or hands its mail to a bearer.

use alloc::vec::Vec;
use core::time::Duration;

use super::paths::{Outlet, Path};
use super::queues::Class;
use super::schedule::PortQueue;
use super::{Context, Forwarder, View};
use crate::api::{RadioPort, Round};
use crate::bearer::{BearerId, Offer};
use crate::model::{Call, CallReason, Callsign, Instant};

/// So many heads of lanes, or of a port's queue, may be passed over for something smaller.
const MOST_PASSED_OVER: usize = 8;
/// Unanswered calls on one port at once. More would only collide.
const MOST_CALLS: usize = 8;
/// A neighbour that has been failing is called only while there are fewer than this, so that the
/// dead cannot keep the living waiting.
const MOST_CALLS_WHEN_FAILING: usize = 2;

/// The message whose turn it is in one class of a neighbour's lanes.
#[derive(Clone, Copy)]
pub(super) struct Head {
    /// Its length, with whatever its header has beyond the usual.
    pub bulk: u32,
    pub is_search: bool,
}

impl Forwarder {
    /// Sends whatever can go. Call it only while the gate is open.
    pub fn send(&mut self, cx: &mut Context) {
        while let Some(port) = self.schedule.next_port_with_room() {
            // Neither kind of neighbour may always be first to the airtime that comes back.
            self.failing_first ^= true;
            let mut queues = [PortQueue::Working, PortQueue::Failing];
            queues.rotate_left(self.failing_first.into());
            for queue in [PortQueue::Searches].into_iter().chain(queues) {
                self.serve_queue(cx, port, queue);
            }
        }
        while let Some(peer) = self.schedule.next_ready() {
            self.serve(cx, &peer);
        }
    }

    fn serve_queue(&mut self, cx: &mut Context, port: RadioPort, queue: PortQueue) {
        let (mut position, mut passed_over) = ((port, queue, 0), 0);
        while passed_over < MOST_PASSED_OVER
            && let Some((next, peer)) = self.schedule.behind(position)
        {
            self.serve(cx, &peer);
            position = next;
            passed_over += usize::from(self.schedule.is_still_queued(position));
        }
    }

    fn serve(&mut self, cx: &mut Context, peer: &Callsign) {
        let wanted = self.try_to_send(cx, peer);
        let left = self.heads(cx, peer);
        let queue = match cx.router.is_working(peer) {
            _ if wanted
                .iter()
                .any(|port| self.crowded_until(&cx.view(), peer, *port).is_some()) =>
            {
                PortQueue::Failing
            }
            _ if left.iter().all(|head| head.is_search) => PortQueue::Searches,
            true => PortQueue::Working,
            false => PortQueue::Failing,
        };
        self.schedule.wait_for(peer, queue, &wanted);
        cx.bearers.each(|bearer| bearer.set_waiting(cx.now, peer, !left.is_empty()));
    }

    /// Gives the ports that `peer` must wait for.
    fn try_to_send(&mut self, cx: &mut Context, peer: &Callsign) -> Vec<RadioPort> {
        let heads = self.heads(cx, peer);
        if heads.is_empty() {
            return Vec::new();
        }
        let view = cx.view();
        let is_usable = |path: &Path| self.is_usable(&view, path, &heads);
        let best =
            self.paths.best(cx.now, peer, is_usable).map(|(index, path)| (index, path.clone()));
        let mut wanted = Vec::new();
        match (cx.bearers.call_with(peer), best) {
            (Some((_, call)), Some((_, best))) if self.should_move(&view, &call, &best, &heads) => {
                cx.bearers.calling_mut().for_each(|bearer| bearer.give_way(peer));
                if !cx.bearers.makes_calls(best.outlet.bearer) {
                    wanted.extend(self.feed(cx, peer, best.outlet));
                }
            }
            (Some((bearer, call)), best) => {
                wanted.extend(self.feed(cx, peer, outlet_of(bearer, &call)));
                // Mail that this call cannot take need not wait for it, if another path needs none.
                if let Some((_, best)) = best
                    && (!wanted.is_empty() || call.reason.round() == Some(Round::Probe))
                    && !cx.bearers.makes_calls(best.outlet.bearer)
                {
                    self.feed(cx, peer, best.outlet);
                }
            }
            (None, Some((index, best))) => {
                self.paths.set_in_use(peer, index);
                wanted.extend(match cx.bearers.makes_calls(best.outlet.bearer) {
                    true => self.dial_if_due(cx, &best, &heads),
                    false => self.feed(cx, peer, best.outlet),
                });
                if !wanted.is_empty() {
                    wanted = self.paths.to(peer).iter().filter_map(|it| it.outlet.port).collect();
                    wanted.sort();
                    wanted.dedup();
                }
            }
            (None, None) => {}
        }
        wanted
    }

    fn heads(&mut self, cx: &Context, peer: &Callsign) -> Vec<Head> {
        let heads = Class::all()
            .filter_map(|class| Some((class, self.queues.peek(peer, class, cx.mailbox)?.1)));
        heads.map(|(class, head)| Head { bulk: head.bulk, is_search: class.search }).collect()
    }

    /// Whether the path's radio is ready, and has airtime for one of `heads`.
    pub(super) fn is_usable(&self, view: &View, path: &Path, heads: &[Head]) -> bool {
        let is_ready = path.outlet.port.is_none_or(|port| view.radios.is_ready(port));
        is_ready && self.affordable(view, path.outlet, heads).next().is_some()
    }

    /// Those of `heads` that there is airtime for, with any call that they need.
    fn affordable(
        &self,
        view: &View,
        outlet: Outlet,
        heads: &[Head],
    ) -> impl Iterator<Item = Head> {
        let call = outlet.call_airtime(view);
        heads.iter().copied().filter(move |head| {
            let airtime = (call, outlet.airtime(view.config, head.bulk));
            outlet
                .port
                .is_none_or(|port| self.shortage(view, port, airtime, head.is_search).is_none())
        })
    }

    /// A call that we made, and that has carried what it was made for, gives way to a better path.
    fn should_move(&self, view: &View, call: &Call, best: &Path, heads: &[Head]) -> bool {
        call.reason == CallReason::Mail
            && best.outlet.port != Some(call.port)
            && !self.reserved.contains_key(&call.peer)
            && best.failed_at(view.now).is_none()
            && self.is_usable(view, best, heads)
    }

    /// Gives the port, if that is what the call must wait for.
    fn dial_if_due(&mut self, cx: &mut Context, path: &Path, heads: &[Head]) -> Option<RadioPort> {
        let (peer, outlet, view) = (&path.settings.callsign, path.outlet, cx.view());
        let retry_at = cx.router.hop(peer).and_then(|hop| hop.health.retry_at);
        if let Some(until) = retry_at.filter(|at| *at > cx.now) {
            self.schedule.rest(peer, until);
            return None;
        }
        let (port, is_working) = (outlet.port?, cx.router.is_working(peer));
        if self.crowded_until(&view, peer, port).is_some() {
            return Some(port);
        }
        let is_retry = has_failed_last(&view, peer);
        let most_calls = if is_working { MOST_CALLS } else { MOST_CALLS_WHEN_FAILING };
        let heads: Vec<Head> = self.affordable(&view, outlet, heads).collect();
        let largest = heads.iter().map(|head| head.bulk).max();
        let Some(largest) = largest.filter(|_| view.load(port).unanswered < most_calls) else {
            return Some(port);
        };
        // A call that is made only for a search is the search's to pay for.
        let search_pays =
            if is_working { outlet.airtime(cx.config, 0) } else { outlet.call_airtime(&view) };
        let bearer = cx.bearers.get_mut(outlet.bearer)?.calling_mut()?;
        if bearer.dial((cx.now, cx.config), cx.radios, &path.settings, CallReason::Mail) {
            self.reserved.insert(peer.clone(), (port, outlet.airtime(cx.config, largest)));
            if is_retry {
                self.crowding.retried(cx.now, port);
            }
            if heads.iter().all(|head| head.is_search) {
                self.search_airtime.charge(cx.now, port, search_pays);
            }
        }
        None
    }

    /// When `peer` may be called, if stalls on `port` hold it back. A neighbour that works is
    /// never held back, since the stalls may all be one weak link's.
    pub(super) fn crowded_until(
        &self,
        view: &View,
        peer: &Callsign,
        port: RadioPort,
    ) -> Option<Instant> {
        self.crowding.next_retry(port).filter(|_| has_failed_last(view, peer))
    }

    /// Hands over all the mail that there is room for. Gives the port, if it lacked airtime.
    fn feed(&mut self, cx: &mut Context, peer: &Callsign, outlet: Outlet) -> Option<RadioPort> {
        let (mut short, is_ours) = (None, cx.router.is_ours(peer));
        for class in Class::all().filter(|class| class.suits(is_ours)) {
            // A long message at the head of one lane must not keep out the short ones of others.
            let mut passed_over = 0;
            while passed_over < MOST_PASSED_OVER
                && self.has_room(cx, (peer, outlet), class, 0)
                && let Some((lane, head)) = self.queues.peek(peer, class, cx.mailbox)
            {
                let airtime = outlet.airtime(cx.config, head.bulk);
                let is_reserved =
                    self.reserved.get(peer).is_some_and(|(_, reserved)| airtime <= *reserved);
                let lacks = |port: &RadioPort| {
                    self.shortage(&cx.view(), *port, (Duration::ZERO, airtime), class.search)
                        .is_some()
                };
                let lacking = outlet.port.filter(|port| !is_reserved && lacks(port));
                if lacking.is_none() && self.has_room(cx, (peer, outlet), class, head.len) {
                    self.reserved.remove(peer);
                    if let Some(port) = outlet.port.filter(|_| class.search) {
                        self.search_airtime.charge(cx.now, port, airtime);
                    }
                    self.lend(cx, (peer, outlet), (lane.clone(), head), class.sent_once);
                } else {
                    (short, passed_over) = (short.or(lacking), passed_over + 1);
                }
                self.queues.served(peer, class, lane);
            }
        }
        short
    }

    fn has_room(
        &self,
        cx: &Context,
        (peer, outlet): (&Callsign, Outlet),
        class: Class,
        len: u32,
    ) -> bool {
        let offer =
            Offer { len, sent_once: class.sent_once, loading: self.loans.loading_for(peer) };
        cx.bearers.get(outlet.bearer).is_some_and(|bearer| bearer.has_room(peer, offer))
    }
}

/// Hearing it since makes no difference: in a crowd everyone is heard.
fn has_failed_last(view: &View, peer: &Callsign) -> bool {
    view.router.hop(peer).is_some_and(|hop| hop.health.failures_in_a_row > 0)
}

pub(super) fn outlet_of(bearer: BearerId, call: &Call) -> Outlet {
    Outlet { bearer, port: Some(call.port), digipeaters: call.digipeaters }
}
