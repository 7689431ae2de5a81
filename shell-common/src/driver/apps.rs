//! Carries bytes between an MQTT client and the core, over TCP or WebSocket.

use std::io;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Poll, ready};

use async_channel::Receiver;
use bytes::{Bytes, BytesMut};
use dapps_core::{ConnectionId, Event};
use futures_lite::future::{or, pending};
use futures_lite::io::WriteHalf;
use futures_lite::{AsyncRead, AsyncWriteExt, StreamExt, stream};

use super::handle::{Input, NodeHandle};
use super::queues::{AppConnection, LINGER};
use crate::runtime::Stream;
use crate::tasks::Tasks;

/// Enough for a client's burst of short messages, so that they share one commit.
const READ_BYTES: usize = 16 * 1024;

/// Small packets are gathered, and large ones cut, to about this size.
const WRITE_BYTES: usize = 32 * 1024;

/// The writing half of a client's connection.
pub(crate) trait AppWriter: Send {
    fn put(&mut self, bytes: Bytes) -> impl Future<Output = io::Result<()>> + Send;
    fn finish(&mut self) -> impl Future<Output = io::Result<()>> + Send;
}

struct TcpWriter(WriteHalf<Box<dyn Stream>>);

impl AppWriter for TcpWriter {
    async fn put(&mut self, bytes: Bytes) -> io::Result<()> {
        self.0.write_all(&bytes).await
    }

    async fn finish(&mut self) -> io::Result<()> {
        self.0.close().await
    }
}

pub(crate) async fn serve_tcp_app(
    node: NodeHandle,
    tasks: Tasks,
    (address, needs_token): (IpAddr, bool),
    stream: Box<dyn Stream>,
    barred: impl Future<Output = ()>,
) {
    let (mut reader, writer) = futures_lite::io::split(stream);
    let reader = stream::poll_fn(|context| {
        // On the stack, so that an idle connection holds none.
        let mut buffer = [0; READ_BYTES];
        let length = ready!(Pin::new(&mut reader).poll_read(context, &mut buffer)).unwrap_or(0);
        Poll::Ready(buffer.get(..length).filter(|_| length > 0).map(Bytes::copy_from_slice))
    });
    serve_app(&node, &tasks, (address, needs_token), reader, TcpWriter(writer), barred).await;
}

/// Runs one client's connection to its end, or until it is `barred`.
pub(crate) async fn serve_app(
    node: &NodeHandle,
    tasks: &Tasks,
    (address, needs_token): (IpAddr, bool),
    reader: impl stream::Stream<Item = Bytes>,
    writer: impl AppWriter,
    barred: impl Future<Output = ()>,
) {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    let connection = ConnectionId(NEXT.fetch_add(1, Ordering::Relaxed));
    let (outgoing, queue) = async_channel::unbounded();
    let (may_read, permits) = async_channel::bounded(1);
    let (_open, closed) = async_channel::bounded(1);
    let ends = AppConnection { outgoing, may_read, _open };
    node.send(Input::AppConnected { connection, address, needs_token, ends }).await;

    let writing = async {
        if write(node, connection, &queue, writer).await.is_ok() {
            pending().await
        }
    };
    let overdue = async {
        _ = closed.recv().await;
        tasks.sleep(LINGER).await;
    };
    or(writing, or(read(node, connection, &permits, reader), or(overdue, barred))).await;
    node.send(Input::App(connection, Event::AppClosed(connection))).await;
}

async fn read(
    node: &NodeHandle,
    connection: ConnectionId,
    permits: &Receiver<()>,
    reader: impl stream::Stream<Item = Bytes>,
) {
    let mut reader = pin!(reader);
    while let Some(bytes) = reader.next().await {
        // Closing with bytes unread would reset the connection, and lose the client our reason.
        if permits.is_closed() {
            futures_lite::future::yield_now().await;
            continue;
        }
        _ = permits.try_recv();
        node.send(Input::App(connection, Event::AppData(connection, bytes))).await;
        _ = permits.recv().await;
        // The answer is written before an end of input can end the connection.
        futures_lite::future::yield_now().await;
    }
}

async fn write(
    node: &NodeHandle,
    connection: ConnectionId,
    queue: &Receiver<Bytes>,
    mut writer: impl AppWriter,
) -> io::Result<()> {
    while let Ok(first) = queue.recv().await {
        let (gathered, large) = gather(first, queue);
        for mut bytes in [gathered, large] {
            while !bytes.is_empty() {
                let length = bytes.len().min(WRITE_BYTES);
                writer.put(bytes.split_to(length)).await?;
                node.send(Input::App(connection, Event::AppFlushed(connection, length))).await;
            }
        }
    }
    writer.finish().await
}

/// Joins waiting packets while they fit one write, and gives back uncopied the one that did not.
fn gather(first: Bytes, queue: &Receiver<Bytes>) -> (Bytes, Bytes) {
    let mut gathered = BytesMut::new();
    for bytes in std::iter::once(first).chain(std::iter::from_fn(|| queue.try_recv().ok())) {
        if gathered.len() + bytes.len() > WRITE_BYTES {
            return (gathered.freeze(), bytes);
        }
        gathered.extend_from_slice(&bytes);
    }
    (gathered.freeze(), Bytes::new())
}
