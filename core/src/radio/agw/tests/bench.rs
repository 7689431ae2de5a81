//! An `Agw` in simulated time, with the test playing the server.

use core::time::Duration;
use std::collections::BTreeMap;
use std::prelude::rust_2024::*;
use std::{format, panic, vec};

use crate::api::{Command, Config, Level, PacketNode, RadioPort};
use crate::model::{Callsign, Instant};
use crate::radio::active::ActiveRadio;
use crate::radio::{Dial, LinkId, RadioNews, RadioOutput};

pub const US: &str = "N0AAA-7";
pub const PEER: &str = "N0BBB-7";
pub const DIRE_WOLF: [u32; 2] = [2005, 127];
pub const BPQ: [u32; 2] = [2003, 999];
pub const TO: &[u8] = b"*** CONNECTED To Station N0BBB-7\r\0";
pub const WITH: &[u8] = b"*** CONNECTED With Station N0BBB-7\r\0";
pub const FROM: &[u8] = b"*** DISCONNECTED From Station N0BBB-7\r\0";
pub const RETRYOUT: &[u8] = b"*** DISCONNECTED RETRYOUT With N0BBB-7\r\0";

pub fn call(text: &str) -> Callsign {
    text.parse().unwrap()
}

pub fn dial(port: u8, peer: &str) -> Dial {
    Dial { port: port.into(), from: call(US), to: call(peer), digipeaters: Vec::new() }
}

pub fn frame(port: u8, kind: u8, from: &str, to: &str, data: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 36];
    (bytes[0], bytes[4]) = (port, kind);
    bytes[8..8 + from.len()].copy_from_slice(from.as_bytes());
    bytes[18..18 + to.len()].copy_from_slice(to.as_bytes());
    bytes[28..32].copy_from_slice(&(data.len() as u32).to_le_bytes());
    [&bytes, data].concat()
}

pub struct Bench {
    pub agw: ActiveRadio,
    pub now: Instant,
    /// Every frame for the server, in order, but for `k` when no UI frames are wanted.
    pub written: Vec<Vec<u8>>,
    pub raw_monitor: bool,
    pub warnings: Vec<String>,
    /// The link that came up last.
    pub link: Option<LinkId>,
    pub answers_checks: bool,
    pub port_list: Vec<u8>,
    pub on_air: BTreeMap<RadioPort, Duration>,
    /// Stations that were busy and are free.
    pub freed: Vec<Callsign>,
    /// The data of every link.
    pub received: Vec<u8>,
    version: [u32; 2],
    news: Vec<String>,
}

impl Bench {
    pub fn new(us: &str, baud: u32) -> Self {
        let config = Config { baud, ..Config::new(call(us)) };
        let agw = ActiveRadio::for_test(
            &config,
            PacketNode::Agw { host: "localhost".into(), port: 8000 },
        );
        let (written, warnings, on_air, freed, received, news) = Default::default();
        let mut bench = Self {
            agw,
            now: Instant::ZERO,
            written,
            raw_monitor: false,
            warnings,
            link: None,
            answers_checks: true,
            port_list: b"2;one;two;\0".into(),
            on_air,
            freed,
            received,
            version: [1, 1],
            news,
        };
        bench.wait(0);
        bench
    }

    pub fn serving(self, version: [u32; 2], port_list: &str) -> Self {
        Self { version, port_list: [port_list.as_bytes(), b"\0"].concat(), ..self }
    }

    /// As [`Self::ready`], with a server of this make.
    pub fn on(version: [u32; 2], port_list: &str) -> Self {
        Self::new(US, 1200).serving(version, port_list).made_ready()
    }

    /// Registered with a two-port server, with the gate open and nothing on record.
    pub fn ready_as(us: &str, baud: u32) -> Self {
        Self::new(us, baud).made_ready()
    }

    fn made_ready(mut self) -> Self {
        self.register();
        self.gate(true);
        self.news();
        self.written.clear();
        self
    }

    pub fn take_seconds_on_air(&mut self) -> f64 {
        core::mem::take(&mut self.on_air).into_values().sum::<Duration>().as_secs_f64()
    }

    pub fn ready() -> Self {
        Self::ready_as(US, 1200)
    }

    /// With a link that the peer opened.
    pub fn linked() -> (Self, LinkId) {
        let mut bench = Self::ready();
        let link = bench.called_by(PEER);
        (bench, link)
    }

    pub fn called_by(&mut self, peer: &str) -> LinkId {
        self.feed(&frame(0, b'C', peer, US, TO));
        self.news();
        self.link.unwrap()
    }

    pub fn register(&mut self) {
        self.agw.connected(self.now);
        self.feed(&frame(0, b'R', "", "", self.version.map(u32::to_le_bytes).as_flattened()));
        self.feed(&frame(0, b'G', "", "", &self.port_list));
        self.feed(&frame(0, b'X', US, "", &[1]));
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.agw.received(self.now, bytes.to_vec().into());
        self.flush();
    }

    pub fn says(&mut self, kind: u8, data: &[u8]) {
        self.feed(&frame(0, kind, PEER, US, data));
    }

    pub fn dial(&mut self) -> LinkId {
        let link = self.agw.dial(&dial(1, PEER)).unwrap();
        self.flush();
        link
    }

    pub fn write(&mut self, link: LinkId, bytes: &[u8]) {
        self.agw.write(link, bytes);
        self.flush();
    }

    pub fn hang_up(&mut self, link: LinkId, drain: bool) {
        self.agw.hang_up(self.now, link, drain);
        self.flush();
    }

    pub fn gate(&mut self, open: bool) {
        self.agw.set_gate(self.now, open);
        self.flush();
    }

    pub fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(at) = self.agw.poll_timeout().filter(|at| *at <= end) {
            self.now = self.now.max(at);
            self.agw.tick(self.now);
            assert!(self.agw.poll_timeout().is_none_or(|next| next > self.now), "it would spin");
            let before = self.written.len();
            self.flush();
            if self.answers_checks && self.written[before..].iter().any(|frame| frame[4] == b'G') {
                self.feed(&frame(0, b'G', "", "", &self.port_list));
            }
        }
        self.now = end;
    }

    pub fn flush(&mut self) {
        while let Some(output) = self.agw.poll_output() {
            self.record(output);
        }
        while let Some(frame) = self.agw.poll_transmit(self.now) {
            self.written.push(frame.bytes.into());
        }
        while let Some(output) = self.agw.poll_output() {
            self.record(output);
        }
    }

    /// The outputs since the last call, in words.
    pub fn news(&mut self) -> Vec<String> {
        core::mem::take(&mut self.news)
    }

    /// The kinds of the frames written since the last call, leaving out `G` and `Y`.
    pub fn kinds(&mut self) -> String {
        let kinds = self.written.drain(..).map(|frame| char::from(frame[4]));
        kinds.filter(|kind| !"GY".contains(*kind)).collect()
    }

    fn record(&mut self, output: RadioOutput) {
        let words = match output {
            RadioOutput::Command(Command::ControlPacketNode(bytes)) => {
                assert!(!b"CvDMVK".contains(&bytes[4]), "an on-air frame went round the gate");
                self.raw_monitor ^= bytes[4] == b'k';
                let is_listed = bytes[4] != b'k' || self.agw.uplink().wants_ui;
                return self.written.extend(is_listed.then(|| bytes.into()));
            }
            RadioOutput::Notice(notice) => {
                return self
                    .warnings
                    .extend((notice.level() == Level::Warn).then(|| notice.to_string()));
            }
            RadioOutput::Command(Command::ConnectPacketNode { .. }) => "connect".into(),
            RadioOutput::Command(Command::DisconnectPacketNode) => "disconnect".into(),
            RadioOutput::Command(_) | RadioOutput::News(RadioNews::Crossed(_)) => {
                panic!("AGW never gives {output:?}")
            }
            RadioOutput::OnAir { port, time, .. } => {
                return *self.on_air.entry(port).or_default() += time;
            }
            RadioOutput::News(RadioNews::Free(station)) => return self.freed.push(station),
            RadioOutput::News(RadioNews::Registered { .. }) => return,
            RadioOutput::News(RadioNews::LinkUp { link, peer, port, dialled }) => {
                self.link = Some(link);
                format!("{} {peer} on {port}", if dialled { "reached" } else { "called by" })
            }
            RadioOutput::News(RadioNews::LinkData(_, bytes)) => {
                self.received.extend(&bytes);
                format!("data {}", bytes.escape_ascii())
            }
            RadioOutput::News(RadioNews::Disowned { peer, port }) => {
                format!("disowned {peer} on {port}")
            }
            RadioOutput::News(RadioNews::LinkDown(_, why)) => format!("{why:?}"),
            RadioOutput::News(RadioNews::Ui { port, from, payload }) => {
                format!("ui {from} on {port}: {}", payload.escape_ascii())
            }
        };
        self.news.push(words);
    }
}
