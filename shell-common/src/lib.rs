//! What the DAPPS daemons share: everything around the core that is the same on every runtime.
//!
//! A shell implements [`Runtime`] and calls [`main`]. A program that embeds a node builds
//! [`Settings`] and starts a [`Station`]. Its apps then use MQTT and REST, as any others do.
//!
//! ```
//! use std::pin::pin;
//!
//! use dapps_shell::{KillSwitch, Settings, Station};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let data_dir = folder.path().to_str().ok_or("the path is not text")?;
//! let settings = [("callsign", "N0AAA-7"), ("data_dir", data_dir), ("http", "0"), ("mqtt", "0")];
//! let (runtime, kill_switch) = (dapps_smol::runtime()?, KillSwitch::built_in());
//! # let kill_switch = KillSwitch::at("https://nobody.invalid/");
//! let station = Station::start(runtime.clone(), Settings::from_pairs(settings)?, kill_switch)?;
//! println!("MQTT is at {}", station.addresses().mqtt);
//!
//! let stop = runtime.stop_signal()?;
//! # let stop = async {};
//! let mut outcome = Ok(());
//! runtime.block_on(pin!(async { outcome = station.run_until(stop).await }));
//! outcome?;
//! # Ok(())
//! # }
//! ```
//!
//! A station logs through the `log` crate, and only [`main`] installs a logger.

mod addresses;
mod cli;
mod clock;
mod driver;
mod failure;
mod http;
mod inspector;
mod kill_switch;
mod listen;
mod logging;
mod runtime;
mod secret;
mod settings;
mod station;
mod storage;
mod tasks;
mod text;

pub use addresses::Addresses;
pub use cli::main;
pub use failure::Failure;
pub use kill_switch::KillSwitch;
pub use runtime::{BoxFuture, DatagramSocket, Listener, Runtime, Sleep, Stream, hangup_is_ignored};
pub use settings::Settings;
pub use station::Station;

const VERSION: &str = env!("CARGO_PKG_VERSION");
