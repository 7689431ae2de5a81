//! Passes on what a session has to tell.

use alloc::format;
use alloc::string::ToString;

use super::Sessions;
use super::call::OpenCall;
use crate::api::{Level, RadioPort};
use crate::bearer::Output;
use crate::bearer::session::SessionEvent;
use crate::model::Callsign;
use crate::radio::LinkId;
use crate::wire::datagram::RouteFields;

impl Sessions {
    pub(super) fn take_events(&mut self, link: LinkId) {
        self.announce_peer(link);
        while let Some(OpenCall { session: Some(session), port, .. }) = self.calls.get_mut(&link)
            && let Some(event) = session.poll_event()
        {
            let (peer, port) = (session.peer().clone(), *port);
            self.on_event(link, (peer, port), event);
        }
    }

    fn on_event(&mut self, link: LinkId, (peer, port): (Callsign, RadioPort), event: SessionEvent) {
        let output = match event {
            SessionEvent::Mail(ticket, message) => {
                self.unsettled.insert(self.last_ticket.advance(), (link, ticket));
                let (ticket, route) = (self.last_ticket, RouteFields::default());
                Output::Received { ticket, from: peer, message, route }
            }
            SessionEvent::Transmitted(key) => Output::Transmitted(key),
            SessionEvent::Verdict(key, verdict) => Output::Verdict(key, verdict),
            SessionEvent::Routes(routes) => Output::Routes(peer, routes),
            SessionEvent::Peers(peers) => Output::Peers(peer, port, peers),
            SessionEvent::PartTooLarge(envelope) => Output::PartTooLarge(peer, envelope),
            SessionEvent::Pong => Output::Pong(peer),
            SessionEvent::Said { sent, text } => Output::Said { peer, sent, text },
            SessionEvent::Damaged(text) => {
                Output::Event("hash.mismatch", format!("from {peer}: {text}"))
            }
            SessionEvent::Complaint(text) => {
                return self.log(Level::Warn, format!("session with {peer}: {text}"));
            }
            SessionEvent::Ended { drain, failure } => {
                self.to_hang_up.push((link, drain));
                return self.end_call(
                    link,
                    failure.as_ref().map(|it| it.cause.to_string()),
                    failure,
                );
            }
        };
        self.outputs.push_back(output);
    }

    /// A session learns whom it is with, and what software that runs, some time after it begins.
    fn announce_peer(&mut self, link: LinkId) {
        let Some(call) = self.calls.get_mut(&link) else { return };
        let Some(session) = &call.session else { return };
        let (peer, software) = (session.peer(), session.peer_runs_our_software());
        if call.announced.0.as_ref() != Some(peer) {
            let (earlier, _) = core::mem::replace(&mut call.announced, (Some(peer.clone()), None));
            self.outputs.extend(earlier.map(|earlier| Output::Connected(earlier, false)));
            self.outputs.push_back(Output::Connected(peer.clone(), true));
        }
        if let Some(ours) = software.filter(|ours| call.announced.1.replace(*ours) != Some(*ours)) {
            self.outputs.push_back(Output::Software(peer.clone(), ours));
        }
    }
}
