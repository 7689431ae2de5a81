//! Hearing multicast groups. Sending to them is the UDP socket's job, since legacy nodes answer
//! to a beacon's source port.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use async_channel::Sender;
use dapps_core::Event;
use socket2::{Domain, Socket, Type};

use super::handle::NodeHandle;
use super::queues::Udp;
use super::udp;
use crate::tasks::{Tasks, unless};

#[derive(Default)]
pub(super) struct Groups(BTreeMap<SocketAddrV4, Membership>);

struct Membership {
    socket: UdpSocket,
    interface: Ipv4Addr,
    /// Dropping it ends the group's task.
    _wanted: Sender<()>,
}

impl Groups {
    /// Gives the port on which this station takes datagrams.
    pub fn join(
        &mut self,
        tasks: &Tasks,
        node: &NodeHandle,
        udp: Option<&Udp>,
        group: SocketAddrV4,
    ) -> Result<u16, String> {
        let udp = udp.ok_or(udp::OFF)?;
        let both =
            |socket: UdpSocket| Ok((socket.try_clone()?, tasks.runtime.adopt_socket(socket)?));
        let (socket, reader) =
            bind(group, udp).and_then(both).map_err(|error| error.to_string())?;
        let (_wanted, left) = async_channel::bounded(1);
        let (node, timers) = (node.clone(), tasks.clone());
        tasks.spawn(async move {
            let event = |from, bytes| Event::GroupDatagram { group, from, bytes };
            _ = unless(left.recv(), udp::receive(&*reader, &node, &timers, event)).await;
        });
        self.0
            .insert(group, Membership { socket, interface: udp::interface(udp.address), _wanted });
        Ok(udp.address.port())
    }

    /// A membership ends in silence when its interface is unplugged. While it lasts, this is refused.
    pub fn renew(&self) {
        for (group, Membership { socket, interface, .. }) in &self.0 {
            _ = socket.join_multicast_v4(group.ip(), interface);
        }
    }

    pub fn joined(&self) -> Vec<SocketAddrV4> {
        self.0.keys().copied().collect()
    }

    pub fn leave(&mut self, group: SocketAddrV4) {
        self.0.remove(&group);
    }
}

fn bind(group: SocketAddrV4, udp: &Udp) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    // Other nodes on this machine listen to the same group.
    socket.set_reuse_address(true)?;
    // Binding the group keeps out other traffic to its port, but Windows does not allow that.
    let host = if cfg!(windows) { Ipv4Addr::UNSPECIFIED } else { *group.ip() };
    socket.bind(&SocketAddr::from((host, group.port())).into())?;
    socket.join_multicast_v4(group.ip(), &udp::interface(udp.address))?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}
