//! What a bearer's news of a neighbour means for its paths and for its next try.

use alloc::string::ToString;
use alloc::vec::Vec;
use core::time::Duration;

use super::{Context, Forwarder, Output};
use crate::api::{Level, RadioPort};
use crate::bearer::{BearerId, EndedCall, Failure};
use crate::model::{CallStage, Callsign, MailKey};
use crate::radio::Timing;

impl Forwarder {
    /// A neighbour that stays down is logged once, not at every try.
    pub fn failed(
        &mut self,
        cx: &mut Context,
        peer: Callsign,
        way: (BearerId, Option<RadioPort>),
        failure: Failure,
    ) {
        let is_in_use = self.paths.failed(cx.now, &peer, way);
        let is_news =
            is_in_use && cx.router.hop(&peer).is_none_or(|hop| hop.health.failures_in_a_row == 0);
        let text = failure.headline(&peer);
        if is_news {
            self.outputs.push_back(Output::Event("link.fail", text.clone()));
        }
        self.log(if is_news { Level::Warn } else { Level::Debug }, text);
        if let Some(port) = way.1.filter(|_| failure.cause.is_stall()) {
            self.crowding.stalled(cx.now, port, Timing::of(cx.config, port, 0).stalled_burst());
        }
        if is_in_use {
            // The wait that this path needs must not hold up another that may work.
            let has_another = self.paths.to(&peer).iter().any(|it| it.failed_at(cx.now).is_none());
            let least_wait = if has_another { Duration::ZERO } else { failure.least_wait };
            cx.router.failed(cx.now, &peer, failure.cause.to_string(), least_wait);
            if failure.cause.is_stall_in_session() {
                cx.router.was_running(cx.now, &peer);
            }
        }
        self.wake(peer);
    }

    /// A sign of life, on `port` or else by a bearer that uses none, cuts its back-off short.
    pub fn heard(&mut self, cx: &mut Context, peer: Callsign, port: Option<RadioPort>) {
        if cx.router.hop(&peer).is_some() {
            cx.router.heard_from(cx.now, &peer);
            self.paths.heard(&peer, port);
            self.wake(peer);
        }
    }

    /// A session with `peer` has begun or ended.
    pub fn connected(
        &mut self,
        cx: &mut Context,
        peer: Callsign,
        bearer: BearerId,
        is_connected: bool,
    ) {
        let calls = cx.bearers.calling().flat_map(|bearer| bearer.calls());
        let (answered, ports): (Vec<_>, Vec<_>) = calls
            .filter(|call| call.stage > CallStage::Unanswered)
            .map(|call| (call.peer, call.port))
            .unzip();
        cx.router.set_connected(answered.into_iter().collect());
        ports.into_iter().for_each(|port| self.port_has_room(port));
        if !is_connected {
            self.loans.recall_loading(&peer, bearer);
        }
        self.wake(peer);
    }

    pub fn call_ended(&mut self, EndedCall { target, call, .. }: &EndedCall) {
        self.port_has_room(call.port);
        for peer in [target, &call.peer] {
            self.reserved.remove(peer);
            self.wake(peer.clone());
        }
    }

    /// The operator wants one message, or all mail, tried now. Says whether there is such a message.
    pub fn retry(&mut self, cx: &mut Context, key: Option<MailKey>) -> bool {
        let (station, peers): (_, Vec<Callsign>) = match key.map(|key| cx.mailbox.hurry(key)) {
            Some(None) => return false,
            Some(Some(heading)) => {
                let next_hop = cx.router.first_of_course(cx.now, &heading);
                (Some(heading.station), next_hop.into_iter().collect())
            }
            None => {
                cx.mailbox.hurry_all(cx.now);
                (None, cx.router.hops().map(|(peer, _)| peer.clone()).collect())
            }
        };
        self.crowding.forget();
        self.paths.ports().for_each(|port| self.schedule.port_has_room(port));
        cx.router.hurry_search(cx.now, station.as_ref());
        for peer in peers {
            cx.router.hurry(&peer);
            cx.bearers.each(|bearer| bearer.hurry(cx.now, &peer));
            self.paths.forgive(&peer);
            self.wake(peer);
        }
        true
    }
}
