//! The one UDP socket, for sending and receiving.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use async_channel::Receiver;
use bytes::Bytes;
use dapps_core::Event;
use futures_lite::future::or;

use super::handle::NodeHandle;
use super::packet_node::look_up;
use super::queues::{Report, Udp};
use crate::addresses::bind_udp;
use crate::runtime::DatagramSocket;
use crate::tasks::Tasks;

pub(super) const OFF: &str = "UDP is off; turn it on with --udp";

const LARGEST_DATAGRAM: usize = 65_535;

/// Each holds a thread while the name server is silent, and other work needs threads too.
static LOOK_UPS: async_lock::Semaphore = async_lock::Semaphore::new(16);

impl Udp {
    pub fn bind(tasks: &Tasks, node: &NodeHandle, wanted: SocketAddr) -> io::Result<Self> {
        let socket = bind_udp(wanted)?;
        socket.set_nonblocking(true)?;
        let address = socket.local_addr()?;
        // Linux does this unasked, and then follows the address if its interface is made anew.
        if !cfg!(target_os = "linux")
            && !interface(address).is_unspecified()
            && let Err(error) =
                socket2::SockRef::from(&socket).set_multicast_if_v4(&interface(address))
        {
            log::debug!("cannot choose the network for multicast: {error}");
        }
        let socket = tasks.runtime.adopt_socket(socket)?;
        let (outgoing, queue) = async_channel::unbounded();
        let (node, timers) = (node.clone(), tasks.clone());
        tasks.spawn(async move {
            let event = |from, bytes| Event::Datagram { from, bytes };
            or(send(&*socket, &node, queue), receive(&*socket, &node, &timers, event)).await;
        });
        Ok(Self { address, outgoing })
    }

    pub(super) fn send(&self, mut to: SocketAddr, bytes: Bytes, report: Report) {
        if let (IpAddr::V6(_), IpAddr::V4(ip)) = (self.address.ip(), to.ip()) {
            to.set_ip(ip.to_ipv6_mapped().into());
        }
        _ = self.outgoing.try_send((to, bytes, report));
    }
}

/// A socket that is bound to one address keeps its multicast to that address's network.
pub(super) fn interface(bound: SocketAddr) -> Ipv4Addr {
    if let IpAddr::V4(ip) = bound.ip() { ip } else { Ipv4Addr::UNSPECIFIED }
}

async fn send(
    socket: &dyn DatagramSocket,
    node: &NodeHandle,
    queue: Receiver<(SocketAddr, Bytes, Report)>,
) {
    while let Ok((to, bytes, report)) = queue.recv().await {
        let outcome = socket.send(&bytes, to).await.map(drop).map_err(|error| error.to_string());
        node.report(report(outcome)).await;
    }
}

pub(super) async fn receive(
    socket: &dyn DatagramSocket,
    node: &NodeHandle,
    tasks: &Tasks,
    event: impl Fn(SocketAddr, Bytes) -> Event,
) {
    let mut buffer = vec![0; LARGEST_DATAGRAM];
    loop {
        match socket.receive(&mut buffer).await {
            Ok((length, mut from)) => {
                from.set_ip(from.ip().to_canonical());
                let bytes = Bytes::copy_from_slice(buffer.get(..length).unwrap_or_default());
                node.report(event(from, bytes)).await;
            }
            // Some systems report here that an earlier datagram found nobody listening.
            Err(error) if error.kind() == ErrorKind::ConnectionReset => {}
            Err(error) => {
                log::warn!("cannot receive UDP: {error}");
                tasks.sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

/// Looks up the addresses of `host` that the socket can reach.
pub(super) fn resolve(udp: Option<&Udp>, host: String) -> impl Future<Output = Event> + use<> {
    let local = udp.map(|udp| udp.address.ip());
    async move {
        let addresses = reachable(local, host.clone()).await;
        Event::Resolved { host, addresses }
    }
}

async fn reachable(local: Option<IpAddr>, host: String) -> Result<Vec<IpAddr>, String> {
    let local = local.ok_or(OFF)?;
    let dual_stack = local.is_ipv6() && local.is_unspecified();
    let _turn = LOOK_UPS.acquire().await;
    let mut addresses = look_up(host).await.map_err(|error| error.to_string())?;
    addresses.retain(|address| dual_stack || address.is_ipv4() == local.is_ipv4());
    if addresses.is_empty() {
        return Err(format!("it has no address that {local} can reach; try --udp [::]:PORT"));
    }
    Ok(addresses)
}
