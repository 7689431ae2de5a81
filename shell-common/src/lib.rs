//! What the DAPPS daemons share: everything around the core that is the same on every runtime.
//!
//! A shell implements [`Runtime`] and calls [`main`]. A program that embeds a node builds
//! [`Settings`] and starts a [`Station`].

mod cli;
mod driver;
mod failure;
mod http;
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

pub use cli::main;
pub use failure::Failure;
pub use kill_switch::KillSwitch;
pub use runtime::{BoxFuture, DatagramSocket, Listener, Runtime, Sleep, Stream};
pub use settings::Settings;
pub use station::{Addresses, Station};

const VERSION: &str = env!("CARGO_PKG_VERSION");
