//! What the node asks its shell to do, in order.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::{SocketAddr, SocketAddrV4};

use bytes::Bytes;

use super::{
    Batch, ConnectionId, Endpoint, LoadId, Notice, RadioName, Refusal, Reply, RequestId, Secret,
};
use crate::gate::Permit;

/// One thing to do.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {
    /// Put this on the air, at once. No other command can.
    Transmit(Transmission),

    /// Open a TCP connection to the packet node, with `TCP_NODELAY`.
    ConnectPacketNode {
        /// A name or an address.
        host: String,
        /// The TCP port.
        port: u16,
    },
    /// Write a frame that carries nothing of ours on air (a query, a registration or a
    /// disconnect) to the packet node, in one write.
    ControlPacketNode(Bytes),
    /// The same, for a frame that holds a password.
    LogInToPacketNode(Secret<Bytes>),
    /// Write what is queued, close the connection, and report nothing more about it.
    DisconnectPacketNode,

    /// Look up a UDP neighbour's host name.
    Resolve(String),
    /// Start hearing a multicast group, and answer with `GroupJoined`.
    JoinGroup(SocketAddrV4),
    /// Stop hearing it.
    LeaveGroup(SocketAddrV4),

    /// Write to an MQTT client, and report progress with `AppFlushed`.
    SendToApp(ConnectionId, Bytes),
    /// There is room for this client's next bytes.
    ReadApp(ConnectionId),
    /// Write what is queued, within reason, then close. No `AppClosed` is needed.
    CloseApp(ConnectionId),

    /// The answer to a request.
    Reply(RequestId, Result<Reply, Refusal>),

    /// Commit all of these writes or none. Only one batch is out at a time.
    Persist(Batch),
    /// Read these keys from [`Table::Bodies`](super::Table::Bodies), before any later `Persist`.
    Load(LoadId, Vec<Bytes>),

    /// Fetch the kill-switch document, giving up after 10 s or 64 KiB.
    FetchKillSwitch,

    /// Something worth logging or showing.
    Report(Notice),

    /// After `Shutdown`: nothing is left to do, and the store may be closed.
    Stopped,

    /// Open a named radio's stream. This and the next three are never given for the unnamed
    /// radio, which has the `PacketNode` commands.
    ConnectRadio(RadioName, Endpoint),
    /// As `ControlPacketNode`.
    ControlRadio(RadioName, Bytes),
    /// As `LogInToPacketNode`.
    LogInToRadio(RadioName, Secret<Bytes>),
    /// As `DisconnectPacketNode`.
    DisconnectRadio(RadioName),
}

/// Where a transmission goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// To the packet node's TCP connection, in one write.
    PacketNode,
    /// In one UDP datagram, from the listening socket if there is one.
    Udp(SocketAddr),
    /// In one datagram to a multicast group, from that same socket. Answer with `GroupSent`.
    Group(SocketAddrV4),
    /// To a named radio's stream, in one write.
    Radio(RadioName),
}

/// An on-air frame. One can be made only by spending a permit from the TX gate.
#[derive(Debug)]
pub struct Transmission {
    target: Target,
    bytes: Bytes,
}

impl Transmission {
    pub(crate) fn new(_spent: Permit, target: Target, bytes: Bytes) -> Self {
        Self { target, bytes }
    }

    /// Where it goes, and its bytes.
    pub fn into_parts(self) -> (Target, Bytes) {
        (self.target, self.bytes)
    }
}
