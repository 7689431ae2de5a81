//! Finding other stations: the settings, and the view of what has been found.

mod channel;
mod view;

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

pub use channel::{Channel, LinkClass, Medium};
pub use view::{DiscoveryCounters, DiscoveryStatus, HeardPeer, PolledNode, ProbedNode};

const HOUR: Duration = Duration::from_secs(3600);

/// How a node looks for other stations. By default it does not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscoveryConfig {
    /// Where to send and hear beacons. Only the first [`Channel::MOST`] are used.
    pub channels: Vec<Channel>,
    /// The most airtime in a trailing hour for beacons, solicits and probes; zero is no limit.
    pub airtime_budget: Duration,

    /// Call known stations on a schedule, and ask each for its peers.
    pub probing_enabled: bool,
    /// The time between sweeps of probes, unless the strategy is `Overnight`.
    pub probe_interval: Duration,
    /// When a sweep of probes may run.
    pub probe_strategy: ProbeStrategy,
    /// The local hour at which the night begins.
    pub overnight_start_hour: u8,
    /// The local hour at which it ends.
    pub overnight_end_hour: u8,
    /// How far local time is ahead of UTC.
    pub utc_offset_seconds: i32,
    /// How long no mail must have moved by radio, for `WhenQuiet`.
    pub quiet_window: Duration,
    /// Also probe the base callsign of each station heard by radio, as a packet node's prompt.
    pub probe_node_prompts: bool,
    /// The word to type at that prompt.
    pub node_prompt_command: String,

    /// Call radio neighbours on a schedule, to collect what they hold for us.
    pub polling_enabled: bool,
    /// The time between sweeps of polls.
    pub poll_interval: Duration,
}

impl Default for DiscoveryConfig {
    fn default() -> Self {
        Self {
            channels: Vec::new(),
            airtime_budget: Duration::ZERO,
            probing_enabled: false,
            probe_interval: 24 * HOUR,
            probe_strategy: ProbeStrategy::FixedInterval,
            overnight_start_hour: 2,
            overnight_end_hour: 6,
            utc_offset_seconds: 0,
            quiet_window: Duration::from_secs(300),
            probe_node_prompts: false,
            node_prompt_command: "DAPPS".into(),
            polling_enabled: false,
            poll_interval: 6 * HOUR,
        }
    }
}

/// When scheduled probes may run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProbeStrategy {
    /// Every [`DiscoveryConfig::probe_interval`].
    FixedInterval,
    /// Once a night.
    Overnight,
    /// As `FixedInterval`, but each probe waits until the radio has been free of mail for a while.
    WhenQuiet,
}

/// The two kinds of call that a node makes without having mail to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Round {
    /// To see whether a station answers, and whom it can reach.
    Probe,
    /// To collect mail.
    Poll,
}
