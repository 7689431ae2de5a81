//! The TCP connection to each radio's packet node.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use async_channel::{Receiver, Sender};
use bytes::Bytes;
use dapps_core::{Event, RadioName};
use futures_lite::future::or;
use futures_lite::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::handle::{Input, NodeHandle};
use super::queues::LINGER;
use crate::runtime::Stream;
use crate::tasks::{Tasks, unless};

/// For each of the host's addresses.
const CONNECT_LIMIT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct PacketNodes {
    attempts: u64,
    current: BTreeMap<RadioName, Ends>,
}

/// The driver's ends of one connection. Dropping them closes it.
struct Ends {
    attempt: u64,
    frames: Sender<Bytes>,
    _wanted: Sender<Infallible>,
}

impl PacketNodes {
    pub fn connect(
        &mut self,
        tasks: &Tasks,
        node: &NodeHandle,
        radio: RadioName,
        host: String,
        port: u16,
    ) {
        let (frames, queue) = async_channel::unbounded();
        let (_wanted, unwanted) = async_channel::bounded(1);
        self.attempts += 1;
        let (attempt, tasks, node) = (self.attempts, tasks.clone(), node.clone());
        self.current.insert(radio, Ends { attempt, frames, _wanted });
        let connection = Connection { radio, attempt, tasks, node, queue, unwanted };
        connection.tasks.clone().spawn(async move {
            if let Err(error) = connection.run(host, port).await {
                connection.report(Event::RadioClosed(radio, error.to_string())).await;
            }
        });
    }

    pub fn is_current(&self, radio: RadioName, attempt: u64) -> bool {
        self.current.get(&radio).is_some_and(|ends| ends.attempt == attempt)
    }

    pub fn write(&self, radio: RadioName, frame: Bytes) {
        if let Some(ends) = self.current.get(&radio) {
            _ = ends.frames.try_send(frame);
        }
    }

    pub fn disconnect(&mut self, radio: RadioName) {
        self.current.remove(&radio);
    }
}

struct Connection {
    radio: RadioName,
    attempt: u64,
    tasks: Tasks,
    node: NodeHandle,
    queue: Receiver<Bytes>,
    unwanted: Receiver<Infallible>,
}

impl Connection {
    async fn run(&self, host: String, port: u16) -> io::Result<()> {
        let Some(stream) = unless(self.unwanted.recv(), dial(&self.tasks, host, port)).await else {
            return Ok(());
        };
        let (reader, writer) = futures_lite::io::split(stream?);
        self.report(Event::RadioConnected(self.radio)).await;
        let overdue = async {
            _ = self.unwanted.recv().await;
            self.tasks.sleep(LINGER).await;
            Ok(())
        };
        or(self.write(writer), or(self.read(reader), overdue)).await
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin) -> io::Result<()> {
        let mut buffer = vec![0; 4096];
        loop {
            let length = reader.read(&mut buffer).await?;
            let Some(bytes @ [_, ..]) = buffer.get(..length) else {
                return Err(io::Error::other("the packet node closed the connection"));
            };
            self.report(Event::RadioData(self.radio, Bytes::copy_from_slice(bytes))).await;
        }
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> io::Result<()> {
        while let Ok(frame) = self.queue.recv().await {
            writer.write_all(&frame).await?;
        }
        writer.close().await
    }

    async fn report(&self, event: Event) {
        self.node.send(Input::PacketNode(self.radio, self.attempt, event)).await;
    }
}

pub(crate) async fn dial(tasks: &Tasks, host: String, port: u16) -> io::Result<Box<dyn Stream>> {
    let mut failure = io::Error::other("the name has no address");
    for address in look_up(host).await? {
        let connecting = tasks.runtime.connect(SocketAddr::new(address, port));
        match tasks.timeout(CONNECT_LIMIT, connecting).await {
            Some(Ok(stream)) => return Ok(stream),
            Some(Err(error)) => failure = error,
            None => failure = io::ErrorKind::TimedOut.into(),
        }
    }
    Err(failure)
}

/// A host's addresses, best first.
pub(super) async fn look_up(host: String) -> io::Result<Vec<IpAddr>> {
    if let Ok(address) = host.parse() {
        return Ok(vec![address]);
    }
    let found = blocking::unblock(move || (host, 0).to_socket_addrs()).await?;
    Ok(found.map(|address| address.ip()).collect())
}
