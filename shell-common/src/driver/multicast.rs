//! Hearing multicast groups. Sending to them is the UDP socket's job, since legacy nodes answer
//! to a beacon's source port.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use async_channel::Sender;
use dapps_core::Event;
use socket2::{Domain, Socket, Type};

use super::Surroundings;
use super::udp::{self, Udp};
use crate::tasks::unless;

/// Dropping a sender ends its group's task.
#[derive(Default)]
pub(super) struct Groups(BTreeMap<SocketAddrV4, Sender<()>>);

impl Groups {
    /// Gives the port on which this station takes datagrams.
    pub fn join(&mut self, around: &Surroundings, group: SocketAddrV4) -> Result<u16, String> {
        let udp = around.udp.as_ref().ok_or(udp::OFF)?;
        let socket = bind(group, udp).and_then(|socket| around.tasks.runtime.adopt_socket(socket));
        let socket = socket.map_err(|error| error.to_string())?;
        let (keep, left) = async_channel::bounded(1);
        let (node, tasks) = (around.handle.clone(), around.tasks.clone());
        around.tasks.spawn(async move {
            let event = |from, bytes| Event::GroupDatagram { group, from, bytes };
            _ = unless(left.recv(), udp::receive(&*socket, &node, &tasks, event)).await;
        });
        self.0.insert(group, keep);
        Ok(udp.address.port())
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
