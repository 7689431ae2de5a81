//! The DAPPS daemon's runtime on smol: one thread runs every task.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use async_io::{Async, Timer};
use async_signal::{Signal, Signals};
use dapps_shell::{BoxFuture, DatagramSocket, Listener, Runtime, Sleep, Stream};
use smol::Executor;
use smol::stream::StreamExt;

/// A runtime for [`dapps_shell::main`] or [`dapps_shell::Station`].
pub fn runtime() -> io::Result<Arc<dyn Runtime>> {
    Ok(Arc::new(Smol(Executor::new())))
}

struct Smol(Executor<'static>);

impl Runtime for Smol {
    fn block_on(&self, main: Pin<&mut dyn Future<Output = ()>>) {
        async_io::block_on(self.0.run(main));
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.0.spawn(task).detach();
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        Box::pin(async move { _ = Timer::at(deadline).await })
    }

    fn connect(&self, address: SocketAddr) -> BoxFuture<'_, io::Result<Box<dyn Stream>>> {
        Box::pin(async move { Ok(stream(Async::<TcpStream>::connect(address).await?)) })
    }

    fn adopt_listener(&self, listener: TcpListener) -> io::Result<Box<dyn Listener>> {
        Ok(Box::new(Socket(Async::new(listener)?)))
    }

    fn adopt_socket(&self, socket: UdpSocket) -> io::Result<Box<dyn DatagramSocket>> {
        Ok(Box::new(Socket(Async::new(socket)?)))
    }

    fn stop_signal(&self) -> io::Result<BoxFuture<'static, ()>> {
        let wanted = [
            Some(Signal::Int),
            #[cfg(unix)]
            Some(Signal::Term),
            #[cfg(unix)]
            (!dapps_shell::hangup_is_ignored()).then_some(Signal::Hup),
        ];
        let mut signals = Signals::new(wanted.into_iter().flatten())?;
        Ok(Box::pin(async move { _ = signals.next().await }))
    }
}

/// Unlike `Async`, smol's own stream shuts its writing half down when it is closed.
fn stream(socket: Async<TcpStream>) -> Box<dyn Stream> {
    // It fails only if the peer has gone, which the first read reports.
    _ = socket.get_ref().set_nodelay(true);
    Box::new(smol::net::TcpStream::from(socket))
}

struct Socket<T>(Async<T>);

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
