//! What goes wrong, and for how long.

use std::time::Duration;

use crate::{Publisher, StationId};

pub struct Fault {
    pub at: Duration,
    pub lasts: Duration,
    /// Where it happens. A fault of the whole network is only shown there in the trace.
    pub station: StationId,
    pub trouble: Trouble,
}

/// A number is the share of frames or datagrams that it strikes, unless it is named.
#[derive(Clone, Debug)]
pub enum Trouble {
    RadioLoss(f64),
    UdpLoss(f64),
    Duplication(f64),
    Reordering {
        by_up_to: Duration,
    },
    Damage(f64),
    Cut {
        from: StationId,
        both_ways: bool,
    },
    Offline,
    PacketNodeDown,
    PowerCut,
    /// The power dips during the write after this many, which may have reached the disk.
    CrashInAWrite {
        after: u32,
        lands: bool,
    },
    CleanStop,
    FailedWrites {
        count: u32,
        land: bool,
    },
    FailedReads {
        count: u32,
    },
    FullDisk,
    SlowDisk {
        commit_time: Duration,
    },
    /// From the start, until the operator raises `max_stored_bytes`.
    SmallStore {
        bytes: u64,
    },
    WrongClock {
        by_seconds: i64,
    },
    TxStop,
    KillSwitch(Publisher),
    AppsAway,
    Suspend,
    /// A backup is made when it begins, and restored when it ends.
    Restore,
    /// The node stops when it begins, and starts under its other callsign when it ends.
    NewCallsign,
    /// Its router gives it another UDP port.
    Nat {
        port: u16,
    },
}

impl Trouble {
    pub fn name(&self) -> String {
        format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect()
    }
}
