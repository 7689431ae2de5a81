//! The driver's ends of the queues that lead to its sockets' tasks.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use async_channel::Sender;
use bytes::Bytes;
use dapps_core::Event;

/// How long a connection that the core has closed may take over its last bytes.
pub(super) const LINGER: Duration = Duration::from_secs(2);

/// The driver's ends of one connection. Dropping them closes it.
pub(super) struct AppConnection {
    /// The core bounds it, by counting what has not been flushed.
    pub outgoing: Sender<Bytes>,
    pub may_read: Sender<()>,
    pub _open: Sender<Infallible>,
}

impl AppConnection {
    pub fn write(&self, bytes: Bytes) {
        _ = self.outgoing.try_send(bytes);
    }

    pub fn allow_read(&self) {
        _ = self.may_read.try_send(());
    }
}

/// Dropping it closes the socket.
pub(crate) struct Udp {
    pub address: SocketAddr,
    /// The core bounds it, by counting `DatagramSent`.
    pub(super) outgoing: Sender<(SocketAddr, Bytes, Report)>,
}

/// The event that tells the core how sending went.
pub(super) type Report = fn(Result<(), String>) -> Event;
