//! One computer: a node, its disk and its clocks.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{
    Batch, Config, Node, Notice, Now, Refusal, Reply, RequestId, Table, Target, UnixTime,
};

/// The wall clock at the start of every simulation: 11 December 2026.
const START_MILLIS: i64 = 1_797_000_000_000;

#[derive(Default)]
pub struct Disk {
    pub rows: BTreeMap<(Table, Bytes), Bytes>,
    pub full: bool,
    pub commits: u64,
}

impl Disk {
    pub(crate) fn commit(&mut self, batch: Batch) -> Result<(), String> {
        if self.full {
            return Err("no space left on device".into());
        }
        self.commits += 1;
        for write in batch {
            match write.value {
                Some(value) => self.rows.insert((write.table, write.key), value),
                None => self.rows.remove(&(write.table, write.key)),
            };
        }
        Ok(())
    }

    pub(crate) fn load(&self, keys: Vec<Bytes>) -> Vec<Option<Bytes>> {
        keys.into_iter().map(|key| self.rows.get(&(Table::Bodies, key)).cloned()).collect()
    }

    pub fn bodies(&self) -> usize {
        self.rows.keys().filter(|(table, _)| *table == Table::Bodies).count()
    }
}

/// What a station gets when it polls the kill-switch.
#[derive(Clone)]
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
    pub notices: Vec<(Duration, Notice)>,
    /// Every on-air frame that the node has built.
    pub transmitted: Vec<(Duration, Target, Bytes)>,
    pub kill_switch_polls: Vec<Duration>,
    pub(crate) node: Option<Node>,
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
            notices: Vec::new(),
            transmitted: Vec::new(),
            kill_switch_polls: Vec::new(),
            node: None,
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
