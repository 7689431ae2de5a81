//! Runs a layout on a faultless network, with or without our node in it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{AppName, Reply, Request, Route, Submission};
use fastrand::Rng;

use super::layout::{Hint, Layout, Path, Post};
use crate::legacy::News;
use crate::letter::{Filling, Letter, Stamp};
use crate::timeline::Timeline;
use crate::world::{Observation, Seen};
use crate::{Make, Network, StationId, minutes};

/// How long a legacy network is given to deliver each letter.
const PATIENCE: Duration = minutes(30);
/// Each station is started, and each letter is sent, up to this much later than planned.
const SCATTER_MILLIS: u64 = 5000;

/// How long each letter took, or may take.
pub type Arrivals = BTreeMap<usize, Duration>;

/// The station that is ours. It keeps its callsign, packet node, neighbours and hints.
#[derive(Clone, Copy)]
pub struct Variant {
    pub ours: usize,
    pub no_ack: bool,
}

enum Action {
    Start(StationId),
    Send(usize),
}

struct Run<'a> {
    layout: &'a Layout,
    net: Network,
    ids: BTreeMap<usize, StationId>,
    actions: Timeline<Action>,
    sent: BTreeMap<usize, (Duration, Bytes)>,
    arrivals: Arrivals,
}

fn chat() -> AppName {
    "chat".parse().expect("a name")
}

impl Layout {
    pub fn variants(&self) -> Vec<Variant> {
        let has_udp = |ours| self.links.iter().any(|it| it.is_udp && it.ends.contains(&ours));
        let all = self
            .stations
            .keys()
            .flat_map(|&ours| [true, false].map(|no_ack| Variant { ours, no_ack }));
        all.filter(|variant| !variant.no_ack || has_udp(variant.ours)).collect()
    }

    pub fn baseline(&self, timing: u64) -> Arrivals {
        self.run(None, timing, &self.letters.keys().map(|&it| (it, PATIENCE)).collect(), None)
    }

    /// Ends when each letter in `awaited` has arrived, has had its time, or can never be sent.
    pub fn run(
        &self,
        variant: Option<Variant>,
        timing: u64,
        awaited: &Arrivals,
        mut trace: Option<&mut Vec<String>>,
    ) -> Arrivals {
        let mut run = Run::new(self, variant, timing);
        let mut end = Duration::ZERO;
        loop {
            let next = run.actions.next_at();
            if !run.net.step(next.unwrap_or(end.max(run.net.time()))) {
                let Some(action) = next.and_then(|at| run.actions.pop_due(at)) else {
                    return run.arrivals;
                };
                run.act(action);
            }
            while let Some(seen) = run.net.observations.as_mut().and_then(VecDeque::pop_front) {
                trace
                    .iter_mut()
                    .for_each(|trace| trace.extend(seen.describe(&run.net, Stamp::ending)));
                run.observe(seen);
                end = run.last_deadline(awaited);
            }
        }
    }
}

impl<'a> Run<'a> {
    fn new(layout: &'a Layout, variant: Option<Variant>, timing: u64) -> Self {
        let mut rng = Rng::with_seed(layout.seed ^ timing << 48).fork();
        let mut scatter = || Duration::from_millis(rng.u64(..SCATTER_MILLIS));
        let mut net = Network::with_seed(layout.seed ^ timing << 48);
        let is_ours = |station| variant.is_some_and(|variant| variant.ours == station);
        let (mut ids, mut actions) = (BTreeMap::new(), Timeline::default());
        for (&station, site) in &layout.stations {
            // Made as a legacy node either way, so that the others draw the same chances.
            let id = net.legacy_station(&site.callsign, site.dialect);
            net[id].legacy.take_if(|_| is_ours(station));
            net.set_make(id, Make::LinBpq);
            ids.insert(station, id);
            actions.add(scatter(), Action::Start(id));
        }
        for &Path { ends, is_udp } in &layout.links {
            let [a, b] = ends.map(|end| ids[&end]);
            match (is_udp, variant.is_some_and(|variant| variant.no_ack)) {
                (false, _) => net.join_by_radio(a, b),
                (true, false) => net.join_by_udp(a, b),
                (true, true) => net.join_by_udp_without_acks(a, b),
            }
        }
        for &Hint { at, destination, via } in &layout.hints {
            let callsign = |station| net.callsign(ids[&station]);
            let hint = Route::new(destination.map(callsign), callsign(via));
            net[ids[&at]].config.routes.push(hint);
        }
        // One sender's letters keep their spacing.
        let lags: BTreeMap<_, _> = ids.keys().map(|&station| (station, scatter())).collect();
        for (&number, post) in layout.letters.iter().filter(|(_, post)| post.answers.is_none()) {
            actions.add(post.wait + lags[&post.from], Action::Send(number));
        }
        net.observations = Some(VecDeque::new());
        Self { layout, net, ids, actions, sent: BTreeMap::new(), arrivals: Arrivals::new() }
    }

    fn last_deadline(&self, awaited: &Arrivals) -> Duration {
        let owed = awaited.iter().filter(|(letter, _)| !self.arrivals.contains_key(letter));
        let deadlines = owed.filter_map(|(letter, &time)| Some(self.sent.get(letter)?.0 + time));
        deadlines.max().unwrap_or_default()
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Start(id) => self.net.reboot(id),
            Action::Send(number) => self.send(number),
        }
    }

    fn send(&mut self, number: usize) {
        let Post { from, to, len, ttl, .. } = self.layout.letters[&number];
        let (from, to) = (self.ids[&from], self.ids[&to]);
        let piece_len = self.net[from].config.fragment_threshold_bytes as usize;
        let filling = [Filling::Words, Filling::Noise][number % 2];
        let payload = Letter::new(number, from, to, (len, piece_len), filling).payload;
        let mut submission = Submission::new(chat(), self.net.callsign(to), payload.clone());
        submission.ttl = ttl.and_then(|ttl| ttl.try_into().ok());
        self.sent.insert(number, (self.net.time(), payload));
        self.net.observe(from, Seen::Remark(format!("writes #{number}.")));
        match self.net[from].legacy.is_some() {
            true => self.net.submit_at_legacy_station(from, &submission),
            false => self.net.ask_node(from, Request::Submit(submission)),
        }
    }

    fn observe(&mut self, Observation { station, seen, .. }: Observation) {
        match seen {
            Seen::Legacy(News::Delivered { payload, .. }) => self.arrived(station, &payload),
            Seen::Committed(_) => {
                let (max_messages, max_bytes) = (usize::MAX, usize::MAX);
                let inbox = Request::Inbox { app: chat(), after: 0, max_messages, max_bytes };
                self.net.ask_node(station, inbox);
            }
            Seen::Replied(_, Ok(Reply::Inbox(deliveries))) => {
                deliveries.iter().for_each(|mail| self.arrived(station, &mail.payload));
            }
            _ => {}
        }
    }

    fn arrived(&mut self, station: StationId, payload: &Bytes) {
        let Some(Stamp { letter, .. }) = Stamp::ending(payload) else { return };
        let Some((sent_at, _)) = self.sent.get(&letter).filter(|(_, sent)| sent == payload) else {
            return;
        };
        let now = self.net.time();
        if station != self.ids[&self.layout.letters[&letter].to]
            || self.arrivals.contains_key(&letter)
        {
            return;
        }
        self.arrivals.insert(letter, now - *sent_at);
        for (&reply, post) in
            self.layout.letters.iter().filter(|(_, it)| it.answers == Some(letter))
        {
            self.actions.add(now + post.wait, Action::Send(reply));
        }
    }
}
