//! The one way in.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr, SocketAddrV4};

use bytes::Bytes;

use super::{LoadId, RadioName, Request, RequestId};

/// The shell's name for one MQTT connection. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// Something that happened outside. An `Err` holds the cause, in words for the operator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The time given by `poll_timeout` has come. An early or extra tick does no harm.
    Tick,

    /// The connection asked for by `ConnectPacketNode` is open.
    PacketNodeConnected,
    /// Bytes from the packet node, cut anywhere.
    PacketNodeData(Bytes),
    /// The connection failed or ended, with the cause.
    PacketNodeClosed(String),

    /// A UDP datagram arrived.
    Datagram {
        /// Its source address.
        from: SocketAddr,
        /// Its content.
        bytes: Bytes,
    },
    /// The system took or refused a datagram. Due once for each, in the order they were sent.
    DatagramSent(Result<(), String>),
    /// The answer to `Resolve`.
    Resolved {
        /// The name that was asked about.
        host: String,
        /// Its addresses that the UDP socket can reach, best first.
        addresses: Result<Vec<IpAddr>, String>,
    },

    /// The answer to `JoinGroup`.
    GroupJoined {
        /// The group.
        group: SocketAddrV4,
        /// The port of our UDP socket, which beacons advertise.
        udp_port: Result<u16, String>,
    },
    /// A datagram arrived in a multicast group.
    GroupDatagram {
        /// The group.
        group: SocketAddrV4,
        /// Its source address.
        from: SocketAddr,
        /// Its content.
        bytes: Bytes,
    },
    /// As `DatagramSent`, for a datagram to a group.
    GroupSent(Result<(), String>),

    /// An MQTT client connected, over TCP or WebSocket.
    AppConnected {
        /// The name that later events and commands use.
        connection: ConnectionId,
        /// The client's address, by which token guessing is throttled.
        address: IpAddr,
        /// Whether the door that it came through asks for a token.
        needs_token: bool,
    },
    /// Bytes from an MQTT client, cut anywhere. Read no more from it until `ReadApp`.
    AppData(ConnectionId, Bytes),
    /// This many more bytes of `SendToApp` have been written to the socket.
    AppFlushed(ConnectionId, usize),
    /// The client went away.
    AppClosed(ConnectionId),

    /// An app or the operator asks for something. Exactly one `Reply` follows.
    Request(RequestId, Request),

    /// The outcome of `Persist`. `Ok` promises that the whole batch survives a power cut.
    Persisted(Result<(), String>),
    /// The outcome of `Load`: a value for each key in turn, `None` where there is none.
    Loaded(LoadId, Result<Vec<Option<Bytes>>, String>),

    /// The outcome of `FetchKillSwitch`: the body of a 2xx reply.
    KillSwitch(Result<Bytes, String>),

    /// Whether anybody wants [`Notice::Traffic`](super::Notice::Traffic). At first nobody does.
    Monitor(bool),

    /// Begin a clean stop. Keep running the node until it gives `Stopped`.
    Shutdown,

    /// The stream asked for by `ConnectRadio` is open.
    RadioConnected(RadioName),
    /// Bytes from that radio's stream, cut anywhere.
    RadioData(RadioName, Bytes),
    /// The stream failed or ended, with the cause.
    RadioClosed(RadioName, String),
}
