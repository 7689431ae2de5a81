//! Making calls, and what others may know of them or ask of them.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::Sessions;
use super::call::OpenCall;
use crate::api::{Config, Neighbour, RadioPort};
use crate::bearer::session::{Dialect, Session};
use crate::bearer::{Calling, Failure, Output, PortLoad};
use crate::model::{Call, CallReason, Callsign, Instant};
use crate::radio::{Dial, DialError, Radios, Timing};

/// After a call that cannot be made as the settings stand.
const IMPOSSIBLE_CALL_WAIT: Duration = Duration::from_secs(300);

impl Calling for Sessions {
    fn dial(
        &mut self,
        (now, config): (Instant, &Config),
        radios: &mut Radios,
        path: &Neighbour,
        reason: CallReason,
    ) -> bool {
        let Some(port) = config.port_of(&path.link) else { return false };
        let (peer, station) = (path.callsign.clone(), path.way_in().0);
        let from = path.source_ssid.and_then(|ssid| config.callsign.with_ssid(ssid));
        let dial = Dial {
            port,
            from: from.unwrap_or_else(|| config.callsign.clone()),
            to: station.clone(),
            digipeaters: path.digipeaters.clone(),
        };
        match radios.dial(&dial) {
            Ok(link) => {
                self.say(&peer, true, || format!("[calling {station} on port {port}]"));
                let call = OpenCall {
                    station,
                    target: peer,
                    path: Some(path.clone()),
                    reason,
                    port,
                    driver: radios.kind(port),
                    timing: Timing::of(config, port, path.digipeaters.len()),
                    began: now,
                    session: None,
                    bytes_sent: None,
                    announced: (None, None),
                };
                self.calls.insert(link, call);
                return true;
            }
            Err(DialError::Impossible(cause)) => {
                let failure = Failure { cause: cause.into(), least_wait: IMPOSSIBLE_CALL_WAIT };
                self.outputs.push_back(Output::Failed(peer, Some(port), failure));
            }
            Err(DialError::Busy) => {
                self.blocked.insert((station, path.source_ssid, peer));
                self.make_way_for_blocked();
            }
            Err(DialError::NotReady) => {}
        }
        false
    }

    fn call_with(&self, peer: &Callsign) -> Option<Call> {
        self.link_with(peer).map(|(_, call)| call.view())
    }

    fn calls(&self) -> Vec<Call> {
        self.calls.values().map(OpenCall::view).collect()
    }

    fn dialect(&self, peer: &Callsign) -> Option<&'static str> {
        let session = self.link_with(peer).and_then(|(_, call)| call.session.as_ref());
        let dialect =
            session.and_then(|it| it.memory().dialect).or(self.memories.recall(peer).dialect);
        dialect.map(|dialect| if dialect == Dialect::Classic { "classic" } else { "exchange" })
    }

    fn is_in_exchange_with(&self, peer: &Callsign) -> bool {
        let session = self.link_with(peer).and_then(|(_, call)| call.session.as_ref());
        session.is_some_and(|session| session.memory().dialect == Some(Dialect::Exchange))
    }

    fn ping(&mut self, peer: &Callsign) -> bool {
        self.session_with(peer).is_some_and(Session::ping)
    }

    fn give_way(&mut self, peer: &Callsign) {
        self.session_with(peer).into_iter().for_each(Session::give_way);
    }

    fn hang_up_on(&mut self, port: RadioPort) {
        for link in self.links(|call| call.port == port) {
            if self.on_session(link, Session::abandon).is_none() {
                self.to_hang_up.push((link, false));
                self.end_call(link, Some("the port reached its airtime limit".into()), None);
            }
        }
    }

    fn load(&self, port: RadioPort) -> PortLoad {
        let mut load = PortLoad::default();
        for call in self.calls.values().filter(|call| call.port == port) {
            load.airtime += call.timing.hang_up();
            if call.session.is_none() {
                load.unanswered += 1;
                load.airtime += call.timing.unanswered_call();
            }
        }
        load
    }
}

impl Sessions {
    /// An idle session must not keep a link that another neighbour's mail is waiting for.
    pub(super) fn make_way_for_blocked(&mut self) {
        for call in self.calls.values_mut() {
            let link = (&call.station, call.path.as_ref().and_then(|path| path.source_ssid));
            if self
                .blocked
                .iter()
                .any(|(hop, ssid, peer)| (hop, *ssid) == link && peer != call.peer())
            {
                call.session.iter_mut().for_each(Session::give_way);
            }
        }
    }

    fn session_with(&mut self, peer: &Callsign) -> Option<&mut Session> {
        let (link, _) = self.link_with(peer)?;
        self.calls.get_mut(&link)?.session.as_mut()
    }
}
