//! The little that differs between async runtimes.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::pin::Pin;
use std::time::Instant;

use futures_lite::{AsyncRead, AsyncWrite};

/// A future that may move between threads.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A timer.
pub type Sleep = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

/// Spawning, timers, TCP, UDP and signals.
///
/// Any method may be called from any thread, before or during [`block_on`](Self::block_on). Any
/// future may be dropped unfinished, and must then have taken no connection or datagram. Tasks may
/// run on one thread or on many.
///
/// A [`Station`](crate::Station) calls neither `block_on` nor `stop_signal`; only
/// [`main`](crate::main) does. A method that is added to one of these traits will have a default.
pub trait Runtime: Send + Sync + 'static {
    /// Runs `main`, and spawned tasks meanwhile, on this thread.
    fn block_on(&self, main: Pin<&mut dyn Future<Output = ()>>);

    /// Starts a task that nobody waits for. This must not wait for it either.
    fn spawn(&self, task: BoxFuture<'static, ()>);

    /// A timer that ends at `deadline`.
    fn sleep_until(&self, deadline: Instant) -> Sleep;

    /// Opens a TCP connection, with `TCP_NODELAY`.
    fn connect(&self, address: SocketAddr) -> BoxFuture<'_, io::Result<Box<dyn Stream>>>;

    /// Takes over a listener that is bound and non-blocking.
    fn adopt_listener(&self, listener: TcpListener) -> io::Result<Box<dyn Listener>>;

    /// Takes over a socket that is bound and non-blocking.
    fn adopt_socket(&self, socket: UdpSocket) -> io::Result<Box<dyn DatagramSocket>>;

    /// Catches SIGTERM and Ctrl-C from now on, and SIGHUP unless [`hangup_is_ignored`]. The future
    /// ends at the first of them.
    fn stop_signal(&self) -> io::Result<BoxFuture<'static, ()>>;
}

/// A TCP connection: anything with the traits of `futures-io` 0.3. Closing it must shut its
/// writing half down.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A TCP listener.
pub trait Listener: Send + Sync {
    /// The next connection, with `TCP_NODELAY`, and where it comes from.
    fn accept(&self) -> BoxFuture<'_, io::Result<(Box<dyn Stream>, SocketAddr)>>;
}

/// A UDP socket.
pub trait DatagramSocket: Send + Sync {
    /// The next datagram's length and source.
    fn receive<'a>(&'a self, into: &'a mut [u8]) -> BoxFuture<'a, io::Result<(usize, SocketAddr)>>;

    /// Sends one datagram.
    fn send<'a>(&'a self, bytes: &'a [u8], to: SocketAddr) -> BoxFuture<'a, io::Result<usize>>;
}

/// Whether this process ignores SIGHUP, as under `nohup`. Catching it would undo that, so where the
/// system does not say, the answer is yes.
pub fn hangup_is_ignored() -> bool {
    const SIGHUP_BIT: u128 = 1;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|digits| u128::from_str_radix(digits.trim(), 16).ok());
    mask.is_none_or(|mask| mask & SIGHUP_BIT != 0)
}

/// Runs `main` on `runtime`, and gives its result.
pub(crate) fn block_on<T>(runtime: &dyn Runtime, main: impl Future<Output = T>) -> Option<T> {
    let mut result = None;
    runtime.block_on(std::pin::pin!(async { result = Some(main.await) }));
    result
}
