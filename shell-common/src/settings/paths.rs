//! Which radio each neighbour and channel is on, and whether that can work.

use dapps_core::{Callsign, Link, Neighbour, PacketNode, Radio, RadioName, RadioPort};

use super::radios::kind_and_address;
use super::{NeighbourSpec, Settings};

const MOST_RADIOS: usize = 16;

/// The letters of an AX.25 address.
const LONGEST_RADIO_CALL: usize = 6;

/// The setting to blame, and why.
pub(super) type Blame = (&'static str, String);

/// A neighbour or a channel, and its port as that was written.
pub(super) type PortUser = (String, RadioPort);

impl Settings {
    /// Every radio, from the first.
    pub(crate) fn radios(&self) -> impl Iterator<Item = (RadioName, &PacketNode)> {
        let unnamed = self.node.packet_node.iter().map(|it| (RadioName::default(), it));
        unnamed.chain(self.node.radios.iter().map(|radio| (radio.name, &radio.packet_node)))
    }

    pub(crate) fn has_radio(&self) -> bool {
        self.radios().next().is_some()
    }

    /// `None` for a UDP neighbour.
    pub(crate) fn port_of(&self, spec: &NeighbourSpec) -> Option<RadioPort> {
        self.written_port_of(spec).map(|port| self.node.resolve(port))
    }

    fn written_port_of(&self, spec: &NeighbourSpec) -> Option<RadioPort> {
        spec.link.as_ref().map_or(Some(self.default_port.into()), written_port)
    }

    /// Its link with the radio and the port both spelt out, if it is on a named radio.
    pub(crate) fn named_link(&self, spec: &NeighbourSpec) -> Option<Link> {
        self.port_of(spec).filter(|port| !port.radio.is_unnamed()).map(Link::Port)
    }

    /// Tells one of a neighbour's paths from its others: `udp`, or as in `vhf:1 via N0DIG`.
    pub(crate) fn path_of(&self, spec: &NeighbourSpec) -> String {
        self.port_of(spec).map_or("udp".into(), |port| format!("{port}{}", spec.via()))
    }

    pub(super) fn port_users(&self) -> Vec<PortUser> {
        let neighbours = self.neighbours.iter();
        let neighbours =
            neighbours.filter_map(|it| Some((it.callsign.to_string(), self.written_port_of(it)?)));
        let ports = self.node.discovery.channels.iter().filter_map(|it| it.medium.radio_port());
        neighbours.chain(ports.map(|port| (format!("discovery channel {port}"), port))).collect()
    }

    pub(super) fn check_radios(&self) -> Result<(), Blame> {
        let (radios, callsign): (Vec<_>, _) = (self.radios().collect(), &self.node.callsign);
        if !radios.is_empty() {
            fits_radio(callsign).map_err(|why| ("callsign", why))?;
            if callsign.base() == "N0CALL" {
                return Err(("callsign", "N0CALL is a placeholder; give your own".into()));
            }
        }
        let refuse = |why| Err(("radios", why));
        if radios.len() > MOST_RADIOS {
            return refuse(format!("there may be at most {MOST_RADIOS} radios"));
        }
        for (index, (name, packet_node)) in radios.iter().enumerate() {
            for (other, its_node) in radios.iter().take(index) {
                if other == name {
                    return refuse(format!("two radios are named {name}; rename one"));
                }
                if place(its_node) == place(packet_node) {
                    let (first, (_, address)) = (title(*other), kind_and_address(packet_node));
                    return refuse(format!(
                        "{first} and radio {name} are both at {address}; keep one, and tell its \
                         ports apart as in CALL@NAME:2"
                    ));
                }
            }
        }
        for Radio { name, ports, .. } in &self.node.radios {
            let mut ports = ports.iter().map(|it| RadioPort { radio: *name, port: it.port });
            ports.try_for_each(|port| self.check_port(port).map(drop)).or_else(refuse)?;
        }
        Ok(())
    }

    pub(super) fn check_neighbours(&self) -> Result<(), String> {
        let mut paths = std::collections::BTreeSet::new();
        for (spec, neighbour) in self.neighbours.iter().zip(&self.node.neighbours) {
            let call = &spec.callsign;
            if *call == self.node.callsign {
                return Err(format!("{call} is this station itself"));
            }
            if let Some(port) = self.written_port_of(spec) {
                fits_radio(call)?;
                self.check_radio_path(neighbour, port).map_err(|why| format!("{call}: {why}"))?;
            }
            if !paths.insert((call, self.path_of(spec))) {
                return Err(format!("{call}@{} is listed twice; keep one", self.path_of(spec)));
            }
        }
        Ok(())
    }

    fn check_radio_path(&self, neighbour: &Neighbour, port: RadioPort) -> Result<(), String> {
        let packet_node = self.check_port(port)?;
        for digipeater in &neighbour.digipeaters {
            fits_radio(digipeater)?;
            if [&self.node.callsign, &neighbour.callsign].contains(&digipeater) {
                return Err(format!("{digipeater} is an end of the link, so it cannot repeat it"));
            }
            if let Some(PacketNode::Rhp { .. }) = packet_node {
                return Err("RHPv2 cannot call through digipeaters; use an AGW radio".into());
            }
        }
        let own = &self.node.callsign;
        let is_its_own =
            |ssid| own.base() == neighbour.callsign.base() && ssid == neighbour.callsign.ssid();
        match neighbour.source_ssid.is_some_and(is_its_own) {
            true => {
                Err("it would be called from its own callsign; choose another source_ssid".into())
            }
            false => Ok(()),
        }
    }

    /// Gives the port's packet node. A port's number alone may wait for one.
    pub(super) fn check_port(&self, written: RadioPort) -> Result<Option<&PacketNode>, String> {
        let RadioPort { radio, port } = self.node.resolve(written);
        let packet_node = self.radios().find(|(name, _)| *name == radio).map(|(_, it)| it);
        match (packet_node, port.number()) {
            (None, _) if !radio.is_unnamed() => Err(self.no_such_radio(radio.as_str())),
            (_, Some(_)) => Ok(packet_node),
            (Some(PacketNode::Rhp { .. }), None) if written.radio == radio => Ok(packet_node),
            _ if written.radio.is_unnamed() => Err(self.no_such_radio(&port.to_string())),
            _ => Err(format!("radio {radio} has no port {port}; its ports are numbers from 1")),
        }
    }

    fn no_such_radio(&self, name: &str) -> String {
        let names: Vec<_> = self.node.radios.iter().map(|radio| radio.name.as_str()).collect();
        match names.is_empty() {
            true => {
                format!("there is no radio named {name}; add one, or give a radio port's number")
            }
            false => format!("there is no radio named {name}; use {}", names.join(" or ")),
        }
    }

    /// Refuses a change after which something that names no radio would be on another one.
    pub(super) fn check_nothing_moves(&self, new: &Self) -> Result<(), String> {
        let kept: std::collections::BTreeSet<_> = new.port_users().into_iter().collect();
        let both_have_radios = self.has_radio() && new.has_radio();
        for (user, written) in
            self.port_users().iter().filter(|it| both_have_radios && kept.contains(it))
        {
            let [from, to] = [self, new].map(|settings| settings.node.resolve(*written).radio);
            if from != to {
                let (from, to) = (title(from), title(to));
                return Err(format!(
                    "this would move {user} from {from} to {to}; first name its radio, or remove it"
                ));
            }
        }
        Ok(())
    }
}

pub(super) fn written_port(link: &Link) -> Option<RadioPort> {
    match *link {
        Link::Radio { port } => Some(port.into()),
        Link::Port(port) => Some(port),
        _ => None,
    }
}

fn fits_radio(call: &Callsign) -> Result<(), String> {
    match call.base().len() {
        ..=LONGEST_RADIO_CALL => Ok(()),
        _ => Err(format!("{call} is too long for AX.25, which has room for 6 letters")),
    }
}

fn title(name: RadioName) -> String {
    if name.is_unnamed() { "the unnamed radio".into() } else { format!("radio {name}") }
}

/// Its address, with the usual names for this machine made one.
fn place(packet_node: &PacketNode) -> String {
    let (_, address) = kind_and_address(packet_node);
    let local =
        ["localhost:", "127.0.0.1:", "[::1]:"].iter().find_map(|it| address.strip_prefix(it));
    local.unwrap_or(&address).into()
}
