//! Where a station listens, and binding addresses that the machine does not have yet.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};

use serde::{Deserialize, Serialize};
use socket2::{Socket, Type};

/// As the standard library has it.
const LISTEN_BACKLOG: i32 = 128;

/// Where a station listens.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Addresses {
    /// REST, WebSocket and the dashboard.
    pub http: SocketAddr,
    /// MQTT over TCP.
    pub mqtt: SocketAddr,
    /// The UDP bearer, if it is on.
    pub udp: Option<SocketAddr>,
}

impl Addresses {
    /// The HTTP address as a program on this machine can reach it, with no final slash.
    pub fn url(&self) -> String {
        let mut address = self.http;
        if address.ip().is_unspecified() {
            address.set_ip(match address {
                SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
            });
        }
        format!("http://{address}")
    }
}

pub(crate) fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    TcpListener::bind(address).or_else(|error| {
        let socket = bind_ahead(address, Type::STREAM, error)?;
        socket.listen(LISTEN_BACKLOG).map(|()| socket.into())
    })
}

pub(crate) fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    UdpSocket::bind(address).or_else(|error| Ok(bind_ahead(address, Type::DGRAM, error)?.into()))
}

/// Linux can hold a port on an address that DHCP has yet to give. The socket then works whenever
/// the address is there, and a port that is taken is still found out at once.
#[cfg(target_os = "linux")]
fn bind_ahead(address: SocketAddr, kind: Type, error: io::Error) -> io::Result<Socket> {
    if error.kind() != ErrorKind::AddrNotAvailable {
        return Err(error);
    }
    let socket = Socket::new(socket2::Domain::for_address(address), kind, None)?;
    socket.set_reuse_address(kind == Type::STREAM)?;
    // The IPv4 option serves both families, and is the only one that old kernels have.
    socket.set_freebind_v4(true).or(Err(error))?;
    socket.bind(&address.into())?;
    Ok(socket)
}

#[cfg(not(target_os = "linux"))]
fn bind_ahead(_: SocketAddr, _: Type, error: io::Error) -> io::Result<Socket> {
    Err(error)
}

/// Whether the machine lacks this address just now.
pub(crate) fn is_absent(ip: IpAddr) -> bool {
    UdpSocket::bind((ip, 0)).is_err_and(|error| error.kind() == ErrorKind::AddrNotAvailable)
}
