//! One computer: a node, its disk and its clocks.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Config, Node, Notice, Now, Refusal, Reply, RequestId, Table, Target, UnixTime};

use super::Disk;
use super::network::Happening;
use super::packet_node::Socket;
use crate::legacy::LegacyNode;
use crate::radio::FrameCount;

/// The wall clock at the start of every simulation: 11 December 2026.
pub(crate) const START_MILLIS: i64 = 1_797_000_000_000;

/// What a station gets when it polls the kill-switch.
#[derive(Clone, Debug)]
pub enum Publisher {
    Unreachable,
    /// No answer until the fetch gives up.
    Hanging,
    Serving(String),
}

pub struct Station {
    /// Read at each boot.
    pub config: Config,
    pub disk: Disk,
    pub publisher: Publisher,
    /// How far its wall clock is from the truth.
    pub clock_error_millis: i64,
    /// Its packet node's habit.
    pub frame_count: FrameCount,
    /// Its packet node drops a client that has been quiet for 20 s.
    pub drops_quiet_clients: bool,
    /// What it reads from a socket is cut anywhere.
    pub split_reads: bool,
    /// The system refuses its datagrams.
    pub offline: bool,
    /// A router in front of it sends from this port, and lets nothing in on any other.
    pub nat_port: Option<u16>,
    pub notices: Vec<(Duration, Notice)>,
    /// Every on-air frame that the node has built.
    pub transmitted: Vec<(Duration, Target, Bytes)>,
    pub kill_switch_polls: Vec<Duration>,
    pub(crate) node: Option<Node>,
    /// What runs here in place of our node.
    pub(crate) legacy: Option<LegacyNode>,
    pub(super) socket: Option<Socket>,
    /// What waits for it to wake, if it is asleep.
    pub(super) put_off: Option<Vec<Happening>>,
    pub(crate) is_stopping: bool,
    pub(crate) address: SocketAddr,
    pub(crate) booted_at: Duration,
    /// Counts boots, so that what was meant for an earlier life can be told.
    pub(crate) life: u64,
    pub(crate) wake_at: Option<Duration>,
    pub(crate) replies: BTreeMap<RequestId, Result<Reply, Refusal>>,
}

impl Station {
    pub(crate) fn new(config: Config, address: SocketAddr) -> Self {
        Self {
            config,
            disk: Disk::default(),
            publisher: Publisher::Unreachable,
            clock_error_millis: 0,
            frame_count: FrameCount::default(),
            drops_quiet_clients: false,
            split_reads: false,
            offline: false,
            nat_port: None,
            notices: Vec::new(),
            transmitted: Vec::new(),
            kill_switch_polls: Vec::new(),
            node: None,
            legacy: None,
            socket: None,
            put_off: None,
            is_stopping: false,
            address,
            booted_at: Duration::ZERO,
            life: 0,
            wake_at: None,
            replies: BTreeMap::new(),
        }
    }

    pub(crate) fn clocks(&self, time: Duration) -> Now {
        let wall = START_MILLIS + time.as_millis() as i64 + self.clock_error_millis;
        Now { monotonic: time - self.booted_at, wall: UnixTime::from_millis(wall.max(0) as u64) }
    }

    pub fn is_running(&self) -> bool {
        self.node.is_some() || self.legacy.as_ref().is_some_and(|legacy| legacy.running)
    }

    pub(crate) fn boot(&mut self, time: Duration, seed: u64) {
        self.booted_at = time;
        let mut restore = Node::restore(self.config.clone(), seed);
        for ((_, key), value) in
            self.disk.rows.iter().filter(|((table, _), _)| *table == Table::Index)
        {
            restore.record(key, value).expect("the node can read what it wrote");
        }
        self.node = Some(restore.finish(self.clocks(time)));
    }

    /// Whether any notice so far reads like this.
    pub fn logged(&self, words: &str) -> bool {
        self.notices.iter().any(|(_, notice)| notice.to_string().contains(words))
    }
}
