//! What the radios say of links, from the answer to the end.

use alloc::format;
use alloc::string::{String, ToString};

use super::Sessions;
use super::call::OpenCall;
use crate::api::{Level, RadioPort, Round};
use crate::bearer::session::{Session, Setup};
use crate::bearer::{Context, EndedCall, Failure, Output};
use crate::gate::{Account, AuditEntry, AuditKind, Subject};
use crate::model::{CallReason, Callsign};
use crate::radio::{LinkEnd, LinkId, RadioNews, Radios, Timing};

impl Sessions {
    pub(super) fn on_news(&mut self, cx: &mut Context, news: &RadioNews) {
        let now = cx.now;
        match news {
            RadioNews::LinkUp { link, peer, port, dialled } => {
                self.on_link_up(cx, *link, (peer, *port), *dialled)
            }
            RadioNews::LinkData(link, bytes) => {
                self.on_session(*link, |session| session.received(now, bytes.clone(), cx.local));
            }
            RadioNews::Crossed(link) => _ = self.on_session(*link, |session| session.crossed(now)),
            RadioNews::LinkDown(link, end) => self.on_link_down(*link, end),
            RadioNews::Free(station) => {
                let freed = self.blocked.extract_if(.., |(first_hop, ..)| first_hop == station);
                self.outputs.extend(freed.map(|(.., peer)| Output::Ready(peer)));
            }
            RadioNews::Disowned { peer, port } => {
                self.outputs.push_back(Output::Account(Account::Whole(AuditEntry {
                    kind: AuditKind::Ack,
                    bearer: cx.radios.kind(*port),
                    channel: port.to_string(),
                    target: Some(peer.clone()),
                    reason: "telling it that its link with us has gone".into(),
                    ..AuditEntry::default()
                })));
            }
            RadioNews::Ui { .. } | RadioNews::Registered { .. } => {}
        }
    }

    fn on_link_up(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        (station, port): (&Callsign, RadioPort),
        dialled: bool,
    ) {
        let earlier = self.calls.remove(&link);
        let (began, bytes_sent) =
            earlier.as_ref().map_or((cx.now, None), |it| (it.began, it.bytes_sent));
        // If the peer's call overtook ours, our dial is forgotten, and what waited on it must know.
        self.outputs.extend(earlier.as_ref().map(|call| Output::Ready(call.target.clone())));
        let mut call = earlier.filter(|_| dialled).unwrap_or_else(|| OpenCall {
            station: station.clone(),
            target: cx.local.identify(station),
            path: None,
            reason: CallReason::CalledUs,
            port,
            driver: cx.radios.kind(port),
            timing: Timing::of(cx.config, port, 0),
            began,
            session: None,
            bytes_sent,
            announced: (None, None),
        });
        call.port = port;
        // A script, or a changed SSID, shows that the link leads on through another packet node.
        if call.station != call.target
            || call.path.as_ref().is_some_and(|it| it.connect_script.is_some())
        {
            cx.radios.keep_to_net_rom_size(link);
        }
        let (target, verb) =
            (call.target.clone(), if dialled { "connected to" } else { "called by" });
        self.log(Level::Info, format!("{verb} {station} on port {port}"));
        self.say(&target, false, || format!("[connected on port {port}]"));
        if !dialled {
            let summary = format!("called by {station} on port {port}");
            self.outputs.push_back(Output::Event("inbound.connect", summary));
            self.outputs.push_back(Output::Heard(target.clone(), Some(port)));
        }
        let setup = Setup {
            neighbour: call.path.as_ref().or_else(|| cx.config.neighbour(&target)),
            dialled,
            baud: cx.config.baud_of(port),
            purpose: call.purpose(),
            memory: self.memories.recall(&target),
            ask_routes: cx.local.gossip_is_due(&target),
            longest_list: cx.local.longest_list(port),
            tag: self.rng.next_u64(),
            peer: target,
        };
        call.session = Some(Session::new(cx.now, cx.config, setup));
        self.calls.insert(link, call);
        let (monitored, muted) = (self.monitored, !self.gate_open);
        self.on_session(link, |session| {
            session.set_monitored(monitored);
            session.set_muted(cx.now, muted);
        });
        self.make_way_for_blocked();
        // The packet node has answered the call for us, whatever the session goes on to say.
        self.account(link, 0);
    }

    fn on_link_down(&mut self, link: LinkId, end: &LinkEnd) {
        let blameless = end.is_blameless();
        let cause = end.to_string();
        match self.calls.get(&link) {
            Some(OpenCall { session: Some(_), .. }) if blameless => {
                _ = self.on_session(link, Session::abandon)
            }
            Some(OpenCall { session: Some(_), .. }) => {
                _ = self.on_session(link, |session| session.link_down(&cause))
            }
            Some(_) if blameless => self.end_call(link, Some(cause), None),
            Some(OpenCall { station, target, .. }) => {
                let cause =
                    if station == target { cause } else { format!("first hop {station}: {cause}") };
                self.end_call(link, Some(cause.clone()), Some(Failure::new(cause)));
            }
            None => {}
        }
    }

    /// Adds `bytes` to a link's row in the audit, beginning the row if need be.
    pub(super) fn account(&mut self, link: LinkId, bytes: usize) {
        let Some(call) = self.calls.get_mut(&link) else { return };
        *call.bytes_sent.get_or_insert(0) += bytes as u64;
        let entry = call.audit_entry(self.now, None);
        self.outputs
            .extend(entry.map(|it| Output::Account(Account::UnderWay(Subject::Link(link), it))));
    }

    pub(super) fn hang_up(&mut self, radios: &mut Radios) {
        self.to_hang_up.drain(..).for_each(|(link, drain)| radios.hang_up(self.now, link, drain));
    }

    pub(super) fn end_call(
        &mut self,
        link: LinkId,
        error: Option<String>,
        failure: Option<Failure>,
    ) {
        let Some(call) = self.calls.remove(&link) else { return };
        let peer = call.peer().clone();
        self.say(&peer, false, || match &error {
            Some(error) => format!("[ended: {error}]"),
            None => "[ended]".into(),
        });
        if let Some(session) = &call.session {
            self.memories.keep(self.now, call.target.clone(), session.memory());
            self.log(Level::Debug, format!("the session with {peer} has ended"));
            self.outputs.push_back(Output::Connected(peer.clone(), false));
        }
        let outcome = match (&error, &call.session) {
            (Some(error), _) => Err(error.clone()),
            (None, Some(session)) if session.heard_dapps() => Ok(()),
            (None, _) => Err("the link ended before it answered".into()),
        };
        let ended = EndedCall { target: call.target.clone(), call: call.view(), outcome };
        self.outputs.push_back(Output::CallEnded(ended));
        // A failed probe changes no route.
        if let Some(failure) =
            failure.filter(|_| !self.finishing && call.reason.round() != Some(Round::Probe))
        {
            self.blame(&call, &failure);
        }
        let entry = call.audit_entry(self.now, error);
        self.outputs
            .extend(entry.map(|it| Output::Account(Account::Ended(Subject::Link(link), it))));
    }

    /// Calling the same silent station for each neighbour behind it would only waste airtime.
    fn blame(&mut self, call: &OpenCall, failure: &Failure) {
        let behind =
            self.behind.get(&(call.port, call.station.clone())).filter(|_| call.session.is_none());
        let others = behind.into_iter().flatten().filter(|other| *other != call.peer());
        let failed =
            |peer: &Callsign| Output::Failed(peer.clone(), Some(call.port), failure.clone());
        self.outputs.extend(others.chain([call.peer()]).map(failed));
    }
}
