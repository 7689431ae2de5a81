//! A plan from a seed. Most are small and short, so that many can be run; and each draws on only
//! some kinds of fault, so that one kind does not always hide another.

use std::time::Duration;

use dapps_core::{Channel, Config, Medium};
use fastrand::Rng;

use super::twins::twins;
use super::{Bearer, Door, Fault, LinkPlan, Plan, StationPlan, Trouble};
use crate::letter::{Filling, Letter};
use crate::{Dialect, FrameCount, Make, Publisher, StationId, minutes, seconds};

const KINDS_OF_TROUBLE: u8 = 21;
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
}

impl Plan {
    pub fn from_seed(seed: u64) -> Self {
        // Neighbouring seeds would otherwise begin alike.
        let mut dice = Dice { rng: Rng::with_seed(seed).fork(), span: Duration::ZERO };
        dice.span = minutes(dice.pick(&[2, 2, 5, 5, 10, 30]));
        let mut plan = Self {
            seed,
            baud: dice.pick(&[1200, 1200, 9600]),
            stations: Vec::new(),
            links: Vec::new(),
            overhearing: Vec::new(),
            static_routes: true,
            letters: Vec::new(),
            faults: Vec::new(),
        };
        dice.lay_out(&mut plan);
        dice.adjust_settings(&mut plan);
        // A search passes at most 14 relays, and none of them can be a legacy node.
        let can_search =
            plan.stations.len() <= 15 && plan.stations.iter().all(|it| it.dialect.is_none());
        plan.static_routes = !can_search || dice.percent(50);
        dice.write_letters(&mut plan);
        dice.make_trouble(&mut plan);
        for _ in 0..dice.rng.u8(1..=2) {
            let at = plan.healed_at() + minutes(2) + dice.time(minutes(1));
            let ends = dice.ends(&plan);
            dice.write(&mut plan, at, ends);
        }
        plan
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
        let callsign = format!("N0A{a}{b}{}", self.pick(&["-7", "-7", "-2", "-15", ""]));
        let mut config = Config::new(callsign.parse().expect("a valid callsign"));
        config.fragment_threshold_bytes = self.pick(&[4096, 4096, 1000, 300]);
        if dialect.is_none() {
            config.compression = self.percent(80);
            config.compact = self.percent(75);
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
        for StationPlan { config, .. } in plan.stations.iter_mut().filter(|it| it.dialect.is_none())
        {
            if may_refuse && self.percent(4) {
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
            _ => {}
        }
        let strikes_legacy_nodes = kind < 9;
        if plan.is_legacy(station) && !strikes_legacy_nodes {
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
            _ => Trouble::AppsAway,
        }
    }
}
