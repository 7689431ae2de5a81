//! The DAPPS daemon's runtime on tokio. The core is one task, so one thread runs them all.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use dapps_shell::{BoxFuture, DatagramSocket, Listener, Runtime, Sleep, Stream};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio_util::compat::TokioAsyncReadCompatExt;

/// A runtime for [`dapps_shell::main`] or [`dapps_shell::Station`].
pub fn runtime() -> io::Result<Arc<dyn Runtime>> {
    Ok(Arc::new(Tokio(tokio::runtime::Builder::new_current_thread().enable_all().build()?)))
}

struct Tokio(tokio::runtime::Runtime);

impl Runtime for Tokio {
    fn block_on(&self, main: Pin<&mut dyn Future<Output = ()>>) {
        self.0.block_on(main);
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.0.spawn(task);
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        let _context = self.0.enter();
        Box::pin(tokio::time::sleep_until(deadline.into()))
    }

    fn connect(&self, address: SocketAddr) -> BoxFuture<'_, io::Result<Box<dyn Stream>>> {
        Box::pin(async move { Ok(stream(TcpStream::connect(address).await?)) })
    }

    fn adopt_listener(&self, listener: std::net::TcpListener) -> io::Result<Box<dyn Listener>> {
        let _context = self.0.enter();
        Ok(Box::new(Socket(TcpListener::from_std(listener)?)))
    }

    fn adopt_socket(&self, socket: std::net::UdpSocket) -> io::Result<Box<dyn DatagramSocket>> {
        let _context = self.0.enter();
        Ok(Box::new(Socket(UdpSocket::from_std(socket)?)))
    }

    #[cfg(unix)]
    fn stop_signal(&self) -> io::Result<BoxFuture<'static, ()>> {
        use std::task::Poll;
        use tokio::signal::unix::{SignalKind, signal};

        let _context = self.0.enter();
        let mut signals = vec![signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];
        if !dapps_shell::hangup_is_ignored() {
            signals.push(signal(SignalKind::hangup())?);
        }
        Ok(Box::pin(std::future::poll_fn(move |context| {
            let caught = signals.iter_mut().any(|signal| signal.poll_recv(context).is_ready());
            if caught { Poll::Ready(()) } else { Poll::Pending }
        })))
    }

    #[cfg(not(unix))]
    fn stop_signal(&self) -> io::Result<BoxFuture<'static, ()>> {
        Ok(Box::pin(async { _ = tokio::signal::ctrl_c().await }))
    }
}

fn stream(socket: TcpStream) -> Box<dyn Stream> {
    // It fails only if the peer has gone, which the first read reports.
    _ = socket.set_nodelay(true);
    Box::new(socket.compat())
}

struct Socket<T>(T);

impl Listener for Socket<TcpListener> {
    fn accept(&self) -> BoxFuture<'_, io::Result<(Box<dyn Stream>, SocketAddr)>> {
        Box::pin(async { self.0.accept().await.map(|(socket, peer)| (stream(socket), peer)) })
    }
}

impl DatagramSocket for Socket<UdpSocket> {
    fn receive<'a>(&'a self, into: &'a mut [u8]) -> BoxFuture<'a, io::Result<(usize, SocketAddr)>> {
        Box::pin(self.0.recv_from(into))
    }

    fn send<'a>(&'a self, bytes: &'a [u8], to: SocketAddr) -> BoxFuture<'a, io::Result<usize>> {
        Box::pin(self.0.send_to(bytes, to))
    }
}
