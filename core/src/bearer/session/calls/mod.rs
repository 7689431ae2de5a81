//! The session bearer: it makes and takes calls, and runs a [`Session`] on each link.

mod call;
mod dialling;
mod events;
mod links;

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use self::call::OpenCall;
use super::{PeerMemories, Session};
use crate::api::{Config, Level, Neighbour, Notice, RadioPort, Refusal};
use crate::bearer::{Bearer, Calling, Context, Input, Offer, Output, Parcel, Ticket};
use crate::model::{Callsign, Instant, MailKey, Rng, Verdict};
use crate::radio::{LinkId, Radios, Timing};

const FULL_FRAME_BYTES: u64 = 256;

pub(crate) struct Sessions {
    calls: BTreeMap<LinkId, OpenCall>,
    memories: PeerMemories,
    /// Each first hop that could not be dialled for now, with the source SSID that was asked for
    /// and a peer that waits behind it.
    blocked: BTreeSet<(Callsign, Option<u8>, Callsign)>,
    /// The neighbours that are reached by calling each station.
    behind: BTreeMap<(RadioPort, Callsign), Vec<Callsign>>,
    unsettled: BTreeMap<Ticket, (LinkId, super::Ticket)>,
    last_ticket: Ticket,
    /// Links whose sessions have ended, and whether what was written should still go.
    to_hang_up: Vec<(LinkId, bool)>,
    gate_open: bool,
    monitored: bool,
    finishing: bool,
    now: Instant,
    rng: Rng,
    outputs: VecDeque<Output>,
}

impl Sessions {
    pub fn new(rng: Rng) -> Self {
        Self {
            calls: BTreeMap::new(),
            memories: PeerMemories::default(),
            blocked: BTreeSet::new(),
            behind: BTreeMap::new(),
            unsettled: BTreeMap::new(),
            last_ticket: Ticket::default(),
            to_hang_up: Vec::new(),
            gate_open: false,
            monitored: false,
            finishing: false,
            now: Instant::ZERO,
            rng,
            outputs: VecDeque::new(),
        }
    }

    /// The newest link with `peer`, preferring one that is up.
    fn link_with(&self, peer: &Callsign) -> Option<(LinkId, &OpenCall)> {
        let calls = self.calls.iter().filter(|(_, call)| call.peer() == peer);
        calls.max_by_key(|(_, call)| call.session.is_some()).map(|(link, call)| (*link, call))
    }

    /// Does something to a link's session, and passes on whatever comes of it.
    fn on_session<T>(&mut self, link: LinkId, act: impl FnOnce(&mut Session) -> T) -> Option<T> {
        let session = self.calls.get_mut(&link)?.session.as_mut()?;
        let result = act(session);
        self.outputs.push_back(Output::Ready(session.peer().clone()));
        self.take_events(link);
        Some(result)
    }

    fn on_sessions(&mut self, mut act: impl FnMut(&mut Session)) {
        for link in self.links(|_| true) {
            self.on_session(link, &mut act);
        }
    }

    fn links(&self, chosen: impl Fn(&OpenCall) -> bool) -> Vec<LinkId> {
        self.calls.iter().filter(|(_, call)| chosen(call)).map(|(link, _)| *link).collect()
    }

    fn say(&mut self, peer: &Callsign, sent: bool, text: impl FnOnce() -> String) {
        if self.monitored {
            self.outputs.push_back(Output::Said { peer: peer.clone(), sent, text: text() });
        }
    }

    fn log(&mut self, level: Level, text: String) {
        self.outputs.push_back(Output::Notice(Notice::Text(level, text)));
    }
}

impl Bearer for Sessions {
    fn cost(&self, config: &Config, path: &Neighbour) -> Option<u32> {
        let timing = Timing::of(config, config.port_of(&path.link)?, path.digipeaters.len());
        // Each digipeater, and each node that a script passes, sends every frame again.
        let senders = 1 + path.digipeaters.len() + path.way_in().1.len();
        let millis = timing.frame(FULL_FRAME_BYTES).as_millis() * senders as u128;
        Some(u32::try_from(millis).unwrap_or(u32::MAX))
    }

    fn set_paths(&mut self, config: &Config, paths: &[Neighbour]) {
        self.behind.clear();
        for path in paths {
            if let Some(port) = config.port_of(&path.link) {
                let first_hop = (port, path.way_in().0);
                self.behind.entry(first_hop).or_default().push(path.callsign.clone());
            }
        }
    }

    fn set_gate(&mut self, now: Instant, open: bool) {
        (self.now, self.gate_open) = (now, open);
        self.on_sessions(|session| session.set_muted(now, !open));
    }

    fn set_monitored(&mut self, monitored: bool) {
        self.monitored = monitored;
        self.on_sessions(|session| session.set_monitored(monitored));
    }

    fn handle(&mut self, cx: &mut Context, input: &Input) {
        self.now = cx.now;
        match input {
            Input::Radio(news) => self.on_news(cx, news),
            &Input::Written(link, bytes) => self.account(link, bytes),
            Input::Finish => self.finishing = true,
            Input::Close => self.on_sessions(Session::abandon),
            _ => {}
        }
    }

    fn settle(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        if let Some((link, ticket)) = self.unsettled.remove(&ticket) {
            self.on_session(link, |session| session.settle(ticket, result));
        }
    }

    fn has_room(&self, peer: &Callsign, offer: Offer) -> bool {
        let session = self.link_with(peer).and_then(|(_, call)| call.session.as_ref());
        session.is_some_and(|session| session.has_room(offer.len, offer.loading))
    }

    fn send(&mut self, now: Instant, peer: &Callsign, Parcel { mail, .. }: Parcel) {
        let (key, link) = (mail.key, self.link_with(peer).map(|(link, _)| link));
        if link.and_then(|link| self.on_session(link, |session| session.send(now, mail))).is_none()
        {
            self.outputs.push_back(Output::Verdict(key, Verdict::Returned));
        }
    }

    fn withdraw(&mut self, _: Instant, peer: &Callsign, key: MailKey) {
        if let Some((link, _)) = self.link_with(peer) {
            self.on_session(link, |session| session.withdraw(key));
        }
    }

    fn audit_names(&self, peer: &Callsign) -> (&'static str, String) {
        self.link_with(peer)
            .map(|(_, call)| (call.driver, call.port.to_string()))
            .unwrap_or_default()
    }

    fn tick(&mut self, now: Instant) {
        self.now = now;
        self.on_sessions(|session| session.tick(now));
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.calls.values().filter_map(|call| call.session.as_ref()?.poll_timeout()).min()
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn fill_radios(
        &mut self,
        now: Instant,
        radios: &mut Radios,
        is_loading: &dyn Fn(&Callsign) -> bool,
    ) {
        self.now = now;
        self.hang_up(radios);
        let (gate_open, finishing) = (self.gate_open, self.finishing);
        for link in self.links(|call| gate_open && !is_loading(call.peer())) {
            let Some(session) = self.calls.get_mut(&link).and_then(|it| it.session.as_mut()) else {
                continue;
            };
            if finishing {
                session.hurry();
            }
            let bytes = session.pull(now, radios.room(link));
            if !bytes.is_empty() {
                radios.write(link, &bytes);
                self.outputs.push_back(Output::Ready(session.peer().clone()));
            }
            self.take_events(link);
        }
        self.hang_up(radios);
    }

    fn calling(&self) -> Option<&dyn Calling> {
        Some(self)
    }

    fn calling_mut(&mut self) -> Option<&mut dyn Calling> {
        Some(self)
    }
}
