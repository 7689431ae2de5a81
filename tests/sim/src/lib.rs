//! Real [`Node`](dapps_core::Node)s, joined by models of radio, UDP and disk, in simulated time.
//!
//! ```
//! use dapps_sim::{Network, minutes};
//!
//! let mut net = Network::with_seed(7);
//! let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
//! net.submit(ridge, valley, "Road open");
//! net.run_for(minutes(1));
//! assert_eq!(net.inbox(valley), ["Road open"]);
//! ```

mod apps;
mod check;
mod damage;
mod legacy;
mod letter;
mod plan;
mod radio;
mod replacement;
mod run;
mod timeline;
mod world;

use std::time::Duration;

pub use check::Violation;
pub use legacy::{Dialect, LegacyLetter, LegacyPeer};
pub use plan::{Plan, salt_offset};
pub use radio::{Addressed, FrameCount, Make, RadioPort, Usage};
pub use replacement::{Comparisons, Shortfall, replace_each};
pub use run::{Outcome, Totals};
pub use world::{Backup, Disk, Network, Publisher, Station, StationId};

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn minutes(count: u64) -> Duration {
    seconds(60 * count)
}

pub const fn hours(count: u64) -> Duration {
    minutes(60 * count)
}

/// Bytes that do not compress, the same for the same seed.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
