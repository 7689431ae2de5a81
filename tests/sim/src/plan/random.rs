//! A plan from a seed. Most are small and short, so that many can be run; and each draws on only
//! some kinds of fault, so that one kind does not always hide another.

use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Channel, Config, Medium};
use fastrand::Rng;

use super::twins::twins;
use super::{Bearer, Door, Fault, LinkPlan, Plan, Routes, StationPlan, Trouble};
use crate::letter::{Filling, Letter};
use crate::{Dialect, FrameCount, Make, Publisher, StationId, hours, minutes, noise, seconds};

const KINDS_OF_TROUBLE: u8 = 25;
const SHARING_A_CRC: [&str; 2] = ["N1ACQ-7", "N1PAA-7"];
/// What a publisher may serve: blocks, blocks of others, and things that are no answer at all.
const DOCUMENTS: [&str; 8] = [
    r#"{"txAllowed": false}"#,
    r#"{"txAllowed": false, "reason": "a bug", "appliesTo": ["N0*"]}"#,
    r#"{"txAllowed": false, "appliesTo": ["N0AAA-*", "N0AAC-7"]}"#,
    r#"{"txAllowed": false, "appliesTo": ["N9ZZZ"]}"#,
    r#"{"txAllowed": true}"#,
    r#"{"txAllowed": "yes"}"#,
    r#"{"txAllowed": tr"#,
    "<html>Log in to use this network</html>",
];

struct Dice {
    rng: Rng,
    /// How long mail is sent and faults begin for.
    span: Duration,
    shares_a_crc: bool,
}

impl Plan {
    pub fn from_seed(seed: u64) -> Self {
        // Neighbouring seeds would otherwise begin alike.
        let mut rng = Rng::with_seed(seed).fork();
        let span = minutes([2, 2, 5, 5, 10, 30][rng.usize(..6)]);
        let mut dice = Dice { span, shares_a_crc: rng.u8(..10) == 0, rng };
        let mut plan = Self {
            seed,
            baud: dice.pick(&[300, 1200, 1200, 1200, 1200, 9600, 9600, 9600]),
            stations: Vec::new(),
            links: Vec::new(),
            overhearing: Vec::new(),
            routes: Routes::Static,
            letters: Vec::new(),
            faults: Vec::new(),
        };
        dice.lay_out(&mut plan);
        dice.adjust_settings(&mut plan);
        plan.routes = dice.routes(&plan);
        dice.write_letters(&mut plan);
        dice.make_trouble(&mut plan);
        for _ in 0..dice.rng.u8(1..=2) {
            let at = plan.healed_at() + minutes(2) + dice.time(minutes(1));
            let ends = dice.ends(&plan);
            dice.write(&mut plan, at, ends);
        }
        if plan.routes == Routes::Learned && plan.stations.iter().any(|it| it.dialect.is_some()) {
            shorten_lives(&mut plan);
        }
        plan
    }
}

/// A search passes at most 14 relays, and none of them can be a legacy node.
fn can_search(plan: &Plan) -> bool {
    plan.stations.len() <= 15 && plan.stations.iter().all(|it| it.dialect.is_none())
}

/// A legacy node with no routes may hold mail for as long as it lives, or pass it to and fro.
fn shorten_lives(plan: &mut Plan) {
    let doors = plan.stations.iter_mut().flat_map(|station| &mut station.doors);
    doors.filter(|door| **door == Door::Mqtt3).for_each(|door| *door = Door::Mqtt5);
    for letter in &mut plan.letters {
        (letter.ttl, letter.receipt) = (Some(letter.ttl.map_or(1200, |ttl| ttl.min(1200))), false);
    }
}

impl Dice {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn percent(&mut self, chance: u8) -> bool {
        self.rng.u8(..100) < chance
    }

    fn time(&mut self, most: Duration) -> Duration {
        Duration::from_millis(self.rng.u64(..=most.as_millis() as u64))
    }

    fn any_station(&mut self, plan: &Plan) -> StationId {
        StationId(self.rng.usize(..plan.stations.len()))
    }

    fn routes(&mut self, plan: &Plan) -> Routes {
        match self.rng.u8(..100) {
            0..50 => Routes::Static,
            _ if can_search(plan) => Routes::Learned,
            // Only a flood gets through a legacy node, and that passes at most six relays.
            _ if plan.stations.len() > 7 => Routes::Static,
            50..80 => Routes::StaticAtLegacyNodes,
            _ => Routes::Learned,
        }
    }

    fn lay_out(&mut self, plan: &mut Plan) {
        let count = match self.rng.u8(..200) {
            0..160 => self.rng.usize(2..=4),
            160..194 => self.rng.usize(5..=8),
            194..199 => self.rng.usize(9..=20),
            _ => self.rng.usize(21..=50),
        };
        let (legacy_share, udp_share) = (self.pick(&[0, 0, 30, 60]), self.pick(&[0, 0, 40, 100]));
        plan.stations.push(self.station(0, None));
        for number in 1..count {
            let nearby = StationId(self.rng.usize(number.saturating_sub(4)..number));
            // The two legacy dialects cannot talk to each other, and are not under test.
            let is_legacy = !plan.is_legacy(nearby) && self.percent(legacy_share);
            let dialect = is_legacy.then(|| self.pick(&[Dialect::Classic, Dialect::Exchange]));
            plan.stations.push(self.station(number, dialect));
            self.join(plan, [nearby, StationId(number)], udp_share);
        }
        for _ in 0..self.rng.usize(..count) {
            let [a, b] = [self.any_station(plan), self.any_station(plan)];
            let joined = plan.links.iter().any(|link| link.ends == [a, b] || link.ends == [b, a]);
            if a == b || joined || (plan.is_legacy(a) && plan.is_legacy(b)) {
                continue;
            }
            match self.percent(50) || udp_share == 100 {
                true => self.join(plan, [a, b], udp_share),
                false => plan.overhearing.push((a, b)),
            }
        }
    }

    fn station(&mut self, number: usize, dialect: Option<Dialect>) -> StationPlan {
        let [a, b] = [number / 26, number % 26].map(|digit| (b'A' + digit as u8) as char);
        let callsign = match SHARING_A_CRC.get(number.wrapping_sub(1)) {
            Some(callsign) if self.shares_a_crc => callsign.to_string(),
            _ => format!("N0A{a}{b}{}", self.pick(&["-7", "-7", "-2", "-15", ""])),
        };
        let mut config = Config::new(callsign.parse().expect("a valid callsign"));
        config.fragment_threshold_bytes = self.pick(&[4096, 4096, 1000, 300]);
        if dialect.is_none() {
            config.compression = self.percent(80);
            config.compact = self.percent(70);
            config.session_tail = seconds(self.pick(&[120, 120, 20, 0]));
            config.transmission_audit_rows = self.pick(&[5000, 8]);
            if self.percent(8) {
                config.airtime_limit_percent = self.rng.u8(1..=4);
            }
        }
        let odd_count =
            self.pick(&[FrameCount::Stuck, FrameCount::AlwaysZero, FrameCount::Unanswered]);
        StationPlan {
            config,
            later_callsign: None,
            dialect,
            make: self.pick(&[
                Make::Plain,
                Make::DireWolf,
                Make::DireWolf,
                Make::LinBpq,
                Make::LinBpq,
                Make::XRouter,
                Make::Pdn,
            ]),
            frame_count: if self.percent(15) { odd_count } else { FrameCount::True },
            split_reads: self.percent(40),
            doors: [(); 2].map(|()| {
                self.pick(&[Door::Rest, Door::Rest, Door::Mqtt5, Door::Mqtt5, Door::Mqtt3])
            }),
        }
    }

    /// The settings that depend on the rest of the network.
    fn adjust_settings(&mut self, plan: &mut Plan) {
        // A classic node offers a refused message for ever, and nothing passes it meanwhile.
        let may_refuse = plan.stations.iter().all(|it| it.dialect != Some(Dialect::Classic));
        let discovers = self.percent(20);
        for StationPlan { config, doors, .. } in
            plan.stations.iter_mut().filter(|it| it.dialect.is_none())
        {
            if may_refuse && self.percent(if doors.contains(&Door::Mqtt3) { 12 } else { 3 }) {
                config.max_message_bytes = 2000;
            }
            if discovers {
                let group = Medium::parse("udp", "239.1.2.3:1881").expect("a group");
                for medium in [Medium::Radio(1), group].into_iter().filter(|_| self.rng.bool()) {
                    let mut channel = Channel::new(medium);
                    (channel.beacon_interval, channel.advertised_ttl) = (minutes(10), minutes(30));
                    config.discovery.channels.push(channel);
                }
                config.discovery.polling_enabled = self.percent(30);
                config.discovery.probing_enabled = self.percent(30);
            }
        }
    }

    fn join(&mut self, plan: &mut Plan, ends: [StationId; 2], udp_share: u8) {
        let has_legacy_end = ends.iter().any(|&end| plan.is_legacy(end));
        let bearer = match (self.percent(udp_share), has_legacy_end) {
            (true, true) if self.percent(75) => Bearer::UdpNoAck,
            (true, _) => Bearer::Udp,
            (false, _) if self.percent(8) => Bearer::RadioThroughANode,
            (false, _) => Bearer::Radio,
        };
        plan.links.push(LinkPlan { ends, bearer });
    }

    fn ends(&mut self, plan: &Plan) -> [StationId; 2] {
        let ends @ [from, to] = [self.any_station(plan), self.any_station(plan)];
        if from == to && self.percent(90) { self.ends(plan) } else { ends }
    }

    fn write_letters(&mut self, plan: &mut Plan) {
        if self.percent(20) {
            self.write_twins(plan);
        }
        if self.percent(25) {
            for payload in ["OK".into(), "73".into(), noise(0, 1100).into()] {
                if self.rng.bool() {
                    self.write_alike(plan, payload);
                }
            }
        }
        for _ in 0..self.rng.usize(1..=3 + plan.stations.len() / 2) {
            let (mut at, ends) = (self.time(self.span), self.ends(plan));
            for _ in 0..self.pick(&[1, 1, 2, 3, 5, 12]) {
                self.write(plan, at, ends);
                let pause = self.pick(&[0, 0, 1, 40]);
                at += self.time(seconds(pause));
            }
        }
        // Mail both ways at one moment makes calls cross.
        for _ in 0..self.rng.u8(..=2) {
            let [a, b] = plan.links[self.rng.usize(..plan.links.len())].ends;
            let (at, lag) = (self.time(self.span), self.time(seconds(1)));
            self.write(plan, at, [a, b]);
            self.write(plan, at + lag, [b, a]);
        }
    }

    fn write_twins(&mut self, plan: &mut Plan) {
        // A legacy node would join the datagrams of one to those of the other.
        let is_blind = |link: &LinkPlan| {
            matches!(link.bearer, Bearer::Udp | Bearer::UdpNoAck)
                && link.ends.iter().any(|&end| plan.is_legacy(end))
        };
        let [first, to] = self.ends(plan);
        let second = self.any_station(plan);
        if first != second && !plan.links.iter().any(is_blind) {
            plan.letters.extend(twins(plan, [first, second], to));
            [first, second].iter().for_each(|from| plan.stations[from.0].doors[0] = Door::Rest);
        }
    }

    /// Many stations say the same thing in the same millisecond, mostly to one hub.
    fn write_alike(&mut self, plan: &mut Plan, payload: Bytes) {
        let (at, hub, to_hub) = (self.time(self.span), self.any_station(plan), self.percent(70));
        let everyone = || (0..plan.stations.len()).map(StationId);
        let mut pairs: Vec<_> = everyone()
            .map(|from| [from, if to_hub { hub } else { self.any_station(plan) }])
            .collect();
        self.rng.shuffle(&mut pairs);
        pairs.truncate(8);
        // Legacy senders give it one id, and a legacy node that met two would keep only the first.
        let may_relay = |id| plan.links.iter().filter(|link| link.ends.contains(&id)).count() > 1;
        let takes_mail = |id| may_relay(id) || pairs.iter().any(|[_, to]| *to == id);
        if everyone().any(|id| plan.is_legacy(id) && takes_mail(id)) {
            let first = pairs.iter().map(|[from, _]| *from).find(|from| plan.is_legacy(*from));
            pairs.retain(|[from, _]| !plan.is_legacy(*from) || Some(*from) == first);
        }
        for [from, to] in pairs.into_iter().filter(|[from, to]| from != to) {
            // Its app must be told who wrote.
            let door = &mut plan.stations[to.0].doors[0];
            *door = if *door == Door::Mqtt3 { Door::Mqtt5 } else { *door };
            let piece_len = plan.station(from).config.fragment_threshold_bytes as usize;
            plan.letters
                .push(Letter { at, ..Letter::unstamped(from, to, payload.clone(), piece_len) });
        }
    }

    fn write(&mut self, plan: &mut Plan, at: Duration, [from, to]: [StationId; 2]) {
        let len = match self.rng.u8(..100) {
            0..65 => self.rng.usize(10..200),
            65..93 => self.rng.usize(200..1200),
            _ => self.rng.usize(1200..9000),
        };
        let sender = plan.station(from);
        let stays_whole = from == to && sender.dialect.is_none();
        let piece_len =
            if stays_whole { len } else { sender.config.fragment_threshold_bytes as usize };
        let filling = self.pick(&[Filling::Noise, Filling::Words]);
        let mut letter = Letter::new(plan.letters.len(), from, to, (len, piece_len), filling);
        (letter.at, letter.app) = (at, self.pick(&[0, 0, 0, 1]));
        let door = sender.dialect.is_none().then_some(sender.doors[letter.app]);
        if door != Some(Door::Mqtt3) {
            letter.ttl = self.percent(35).then(|| self.pick(&[5, 60, 600, 3600, 86_400]));
            // Every letter of a stream must name the same gap timeout.
            let gap_timeout = [0, 0, 120][(plan.seed as usize % 3 + from.0 + to.0) % 3];
            letter.stream = self.percent(35).then_some(gap_timeout);
            letter.receipt = door.is_some() && self.percent(15);
        }
        // Static routes name a station in full, so this needs a search.
        letter.to_base_call =
            letter.stream.is_none() && from != to && can_search(plan) && self.percent(5);
        if door == Some(Door::Rest) && self.percent(4) {
            letter.cancel_after = Some(self.time(seconds(20)));
        }
        plan.letters.push(letter);
    }

    fn make_trouble(&mut self, plan: &mut Plan) {
        for _ in 0..self.pick(&[0, 1, 2, 2, 3, 3, 4, 6, 9]) {
            let kind = self.rng.u8(..KINDS_OF_TROUBLE);
            for _ in 0..self.rng.usize(1..=3 + plan.stations.len() / 8) {
                self.add_fault(plan, kind);
            }
        }
    }

    fn add_fault(&mut self, plan: &mut Plan, kind: u8) {
        // Faults matter most where and when mail is moving.
        let letter = &plan.letters[self.rng.usize(..plan.letters.len())];
        let anywhere = self.any_station(plan);
        let station = self.pick(&[letter.from, letter.to, anywhere]);
        let lag = self.pick(&[3, 10, 30, 120]);
        let mut at = (letter.at + self.time(seconds(lag))).saturating_sub(seconds(2));
        let longest = self.pick(&[5, 5, 60, 60, 60, 400, 400, 2500]);
        let mut lasts = self.time(seconds(longest));
        let trouble = self.trouble(plan, station, kind);
        match trouble {
            Trouble::SmallStore { .. } => (at, lasts) = (Duration::ZERO, at + lasts),
            // It is polled only every five minutes.
            Trouble::KillSwitch(_) => {
                (at, lasts) = (at.saturating_sub(minutes(5)), lasts + minutes(5))
            }
            Trouble::CrashInAWrite { .. } => lasts = lasts.max(minutes(1)),
            Trouble::Suspend if self.percent(10) => lasts = self.time(hours(8)),
            Trouble::Restore => {
                let age = self.time(at);
                (at, lasts) = (at - age, lasts + age);
            }
            _ => {}
        }
        let strikes_legacy_nodes = kind < 9;
        if plan.is_legacy(station) && !strikes_legacy_nodes {
            return;
        }
        if matches!(trouble, Trouble::NewCallsign) && !self.rename(plan, station, at + lasts) {
            return;
        }
        if matches!(trouble, Trouble::WrongClock { .. } | Trouble::TxStop | Trouble::KillSwitch(_))
            && self.percent(40)
        {
            let (at, lasts) = (at + self.time(lasts), self.time(lasts));
            plan.faults.push(Fault { at, lasts, station, trouble: Trouble::PowerCut });
        }
        plan.faults.push(Fault { at, lasts, station, trouble });
    }

    /// Mail for a callsign that has gone waits until it expires, and so does a receipt for one.
    /// Says whether every letter that could meet that end has been given a short life.
    fn rename(&mut self, plan: &mut Plan, station: StationId, at: Duration) -> bool {
        let cannot_expire = |letter: &Letter| {
            letter.to == station && plan.station(letter.from).doors[letter.app] == Door::Mqtt3
        };
        if plan.station(station).later_callsign.is_some() || plan.letters.iter().any(cannot_expire)
        {
            return false;
        }
        for letter in plan.letters.iter_mut().filter(|letter| letter.at <= at) {
            letter.receipt &= letter.from != station;
            if letter.to == station {
                letter.ttl = Some(letter.ttl.map_or(1800, |ttl| ttl.min(1800)));
            }
        }
        let base = plan.station(station).config.callsign.base();
        let callsign = self.pick(&[format!("{base}-4"), format!("K{}-7", &base[1..])]);
        plan.stations[station.0].later_callsign = callsign.parse().ok();
        true
    }

    fn trouble(&mut self, plan: &Plan, station: StationId, kind: u8) -> Trouble {
        match kind {
            0 => Trouble::RadioLoss(self.pick(&[0.1, 0.3, 0.6])),
            1 => Trouble::UdpLoss(self.pick(&[0.05, 0.3, 0.7])),
            2 => Trouble::Duplication(self.pick(&[0.1, 0.8])),
            3 => Trouble::Reordering {
                by_up_to: Duration::from_millis(self.pick(&[30, 2000, 40_000])),
            },
            4 => Trouble::Damage(self.pick(&[0.03, 0.1, 0.3])),
            5 | 6 => {
                let ends =
                    plan.links.iter().map(|link| link.ends).filter(|ends| ends.contains(&station));
                let neighbours: Vec<_> = ends.flatten().filter(|&end| end != station).collect();
                Trouble::Cut { from: self.pick(&neighbours), both_ways: kind == 5 }
            }
            7 => Trouble::PacketNodeDown,
            8 => Trouble::PowerCut,
            9 => Trouble::Offline,
            10 => Trouble::CrashInAWrite { after: self.rng.u32(..4), lands: self.rng.bool() },
            11 => Trouble::CleanStop,
            12 if self.percent(25) => Trouble::FailedReads { count: self.rng.u32(1..4) },
            12 => Trouble::FailedWrites { count: self.rng.u32(1..4), land: self.rng.bool() },
            13 => Trouble::FullDisk,
            14 => Trouble::SlowDisk {
                commit_time: Duration::from_millis(self.pick(&[300, 4000, 15_000])),
            },
            15 => Trouble::SmallStore { bytes: self.pick(&[1000, 6000]) },
            16 => Trouble::WrongClock {
                by_seconds: self.pick(&[20, 600, 86_400, 400 * 86_400]) * self.pick(&[-1, 1]),
            },
            17 => Trouble::TxStop,
            18 => Trouble::KillSwitch(Publisher::Serving(self.pick(&DOCUMENTS).into())),
            19 => {
                let block = Publisher::Serving(DOCUMENTS[0].into());
                Trouble::KillSwitch(self.pick(&[block, Publisher::Hanging, Publisher::Unreachable]))
            }
            20 => Trouble::AppsAway,
            21 => Trouble::Suspend,
            22 => Trouble::Nat { port: self.rng.u16(50_000..) },
            23 => Trouble::Restore,
            _ => Trouble::NewCallsign,
        }
    }
}
