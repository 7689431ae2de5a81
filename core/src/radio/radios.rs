//! All of the station's radios, as one.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::active::ActiveRadio;
use super::driver::Setup;
use super::timing::Speeds;
use super::{Dial, DialError, LinkId, OnAirFrame, RadioOutput};
use crate::api::{Config, Event, PacketNodeStatus, RadioName, RadioPort};
use crate::model::{Instant, Rng};
use crate::store::Clock;

/// After each input, drain `poll_output` and then, while the gate is open, `poll_transmit`.
pub(crate) struct Radios {
    /// The first radio is first.
    radios: Vec<ActiveRadio>,
    /// The last outputs of radios that have been taken away. They come before their successors'.
    parting: VecDeque<RadioOutput>,
    made: u32,
    gate_open: bool,
    wants_ui: bool,
    rng: Rng,
}

impl Radios {
    /// They start with the gate closed, and ask to connect at the first tick.
    pub fn new(config: &Config, rng: Rng) -> Self {
        let (radios, parting, made, gate_open, wants_ui) = Default::default();
        let mut radios = Self { radios, parting, made, gate_open, wants_ui, rng };
        radios.configure(Instant::ZERO, config);
        radios
    }

    /// Only a radio whose packet node has changed is made again, and loses its links.
    pub fn configure(&mut self, now: Instant, config: &Config) {
        let mut old = core::mem::take(&mut self.radios);
        for (name, packet_node) in config.packet_nodes() {
            let same =
                |it: &ActiveRadio| it.uplink().name == name && it.packet_node == *packet_node;
            let speeds = Speeds::of(config, name);
            if let Some(index) = old.iter().position(same) {
                let mut kept = old.remove(index);
                kept.set_speeds(speeds);
                self.radios.push(kept);
            } else if self.named(name).is_none() {
                self.made += 1;
                let (callsign, first_link) = (config.callsign.clone(), LinkId::first_of(self.made));
                let setup = Setup { name, callsign, speeds, first_link, rng: self.rng.fork() };
                let mut radio = ActiveRadio::new(packet_node.clone(), setup);
                radio.listen_for_ui(self.wants_ui);
                if self.gate_open {
                    radio.set_gate(now, true);
                }
                self.radios.push(radio);
            }
        }
        for mut radio in old {
            radio.shut_down(now, "its settings have changed");
            self.parting.extend(core::iter::from_fn(|| radio.poll_output()));
        }
    }

    /// Takes the events of radios' streams, and ignores any other.
    pub fn handle(&mut self, now: Instant, event: Event) {
        let name = match event {
            Event::RadioConnected(name)
            | Event::RadioData(name, _)
            | Event::RadioClosed(name, _) => name,
            _ => RadioName::default(),
        };
        let Some(radio) = self.named_mut(name) else { return };
        match event {
            Event::PacketNodeConnected | Event::RadioConnected(_) => radio.connected(now),
            Event::PacketNodeData(bytes) | Event::RadioData(_, bytes) => radio.received(now, bytes),
            Event::PacketNodeClosed(cause) | Event::RadioClosed(_, cause) => {
                radio.closed(now, cause)
            }
            _ => {}
        }
    }

    pub fn tick(&mut self, now: Instant) {
        self.radios.iter_mut().for_each(|radio| radio.tick(now));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.radios.iter().filter_map(ActiveRadio::poll_timeout).min()
    }

    /// Closing drops UI frames and cancels calls. Links stay up, and keep their unsent bytes.
    pub fn set_gate(&mut self, now: Instant, open: bool) {
        self.gate_open = open;
        self.radios.iter_mut().for_each(|radio| radio.set_gate(now, open));
    }

    /// Hangs up every link and closes every stream for good.
    pub fn shut_down(&mut self, now: Instant) {
        self.radios.iter_mut().for_each(|radio| radio.shut_down(now, "the node is shutting down"));
    }

    /// Says whether there was a wait to cut short.
    pub fn reconnect_now(&mut self, now: Instant) -> bool {
        self.radios.iter_mut().fold(false, |any, radio| radio.reconnect_now(now) | any)
    }

    pub fn poll_output(&mut self) -> Option<RadioOutput> {
        self.parting
            .pop_front()
            .or_else(|| self.radios.iter_mut().find_map(ActiveRadio::poll_output))
    }

    /// The next frame for the air. Outputs may follow it.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        self.radios.iter_mut().find_map(|radio| radio.poll_transmit(now))
    }

    /// After `Busy` a `Free` follows, and after `NotReady` a `Registered` once the radio is there.
    pub fn dial(&mut self, dial: &Dial) -> Result<LinkId, DialError> {
        self.named_mut(dial.port.radio).ok_or(DialError::NotReady)?.dial(dial)
    }

    /// How many more bytes `link` wants now.
    pub fn room(&self, link: LinkId) -> usize {
        self.radios.iter().map(|radio| radio.room(link)).sum()
    }

    /// Queues all of `bytes`, even beyond [`Self::room`], if the link is up.
    pub fn write(&mut self, link: LinkId, bytes: &[u8]) {
        self.radios.iter_mut().for_each(|radio| radio.write(link, bytes));
    }

    /// For a link that leads on through another station's packet node.
    pub fn keep_to_net_rom_size(&mut self, link: LinkId) {
        self.radios.iter_mut().for_each(|radio| radio.keep_to_net_rom_size(link));
    }

    /// Ends a link or call. With `drain`, and the gate open, what was written goes first.
    pub fn hang_up(&mut self, now: Instant, link: LinkId, drain: bool) {
        self.radios.iter_mut().for_each(|radio| radio.hang_up(now, link, drain));
    }

    /// Queues a UI frame, or drops it if it cannot go now.
    pub fn send_ui(&mut self, port: RadioPort, to: &str, payload: &[u8]) {
        self.named_mut(port.radio).into_iter().for_each(|it| it.send_ui(port.port, to, payload));
    }

    pub fn listen_for_ui(&mut self, on: bool) {
        self.wants_ui = on;
        self.radios.iter_mut().for_each(|radio| radio.listen_for_ui(on));
    }

    /// Why `port` cannot be used now, whatever the gate says.
    pub fn trouble(&self, RadioPort { radio: name, port }: RadioPort) -> Option<String> {
        let problem = |radio: &ActiveRadio| radio.uplink().status().problem.unwrap_or_default();
        Some(match self.named(name).map(|radio| (radio, radio.check_port(port))) {
            Some((_, Ok(()))) => return None,
            Some((_, Err(DialError::Impossible(why)))) => why,
            Some((radio, _)) if name.is_unnamed() => {
                format!("the packet node is not ready: {}", problem(radio))
            }
            Some((radio, _)) => format!("radio {name} is not ready: {}", problem(radio)),
            None if name.is_unnamed() => "no packet node is configured".into(),
            None => format!("no radio is named {name}"),
        })
    }

    /// Whether the port's radio has registered, and still answers.
    pub fn is_ready(&self, port: RadioPort) -> bool {
        self.ready().any(|name| name == port.radio)
    }

    /// The radios that have registered, and still answer.
    pub fn ready(&self) -> impl Iterator<Item = RadioName> + Clone {
        self.radios.iter().map(ActiveRadio::uplink).filter(|it| it.is_ready()).map(|it| it.name)
    }

    /// As the audit gives it.
    pub fn kind(&self, port: RadioPort) -> &'static str {
        self.named(port.radio).map_or("", ActiveRadio::kind)
    }

    pub fn next_reconnect(&self, port: RadioPort) -> Option<Instant> {
        self.named(port.radio)?.uplink().next_attempt()
    }

    pub fn status(&self, clock: &Clock) -> Vec<PacketNodeStatus> {
        let status = |radio: &ActiveRadio| PacketNodeStatus {
            next_attempt_at: radio.uplink().next_attempt().map(|at| clock.wall(at)),
            ..radio.status()
        };
        self.radios.iter().map(status).collect()
    }

    /// Whether a modem may still be repeating a call that we gave up.
    pub fn may_be_calling(&self) -> bool {
        self.radios.iter().any(ActiveRadio::may_be_calling)
    }

    /// For each radio, a sentence on what its packet node may still send once the gate has closed.
    pub fn after_a_stop(&self) -> Vec<String> {
        let sentence = |radio: &ActiveRadio| match (radio.uplink().name, radio.after_a_stop()) {
            (name, words) if name.is_unnamed() => format!("After a stop, {words}."),
            (name, words) => format!("On radio {name}, after a stop, {words}."),
        };
        self.radios.iter().map(sentence).collect()
    }

    fn named(&self, name: RadioName) -> Option<&ActiveRadio> {
        self.radios.iter().find(|radio| radio.uplink().name == name)
    }

    fn named_mut(&mut self, name: RadioName) -> Option<&mut ActiveRadio> {
        self.radios.iter_mut().find(|radio| radio.uplink().name == name)
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;
    use crate::api::{Command, PacketNode, Radio, Target};
    use crate::radio::agw::tests::bench::{PEER, US, WITH, call, dial, frame};
    use crate::radio::{LinkEnd, RadioNews};

    const NOW: Instant = Instant::ZERO;

    fn outputs(radios: &mut Radios) -> Vec<RadioOutput> {
        core::iter::from_fn(|| radios.poll_output()).collect()
    }

    /// Radios `vhf` at 1200 baud and `hf` at 300, each with a link to the same station.
    fn two_links() -> (Config, Radios, [LinkId; 2]) {
        let mut config = Config::new(call(US));
        for (name, port, baud) in [("vhf", 8000, None), ("hf", 8001, Some(300))] {
            let packet_node = PacketNode::Agw { host: "localhost".into(), port };
            config.radios.push(Radio { baud, ..Radio::new(name.parse().unwrap(), packet_node) });
        }
        let mut radios = Radios::new(&config, Rng::new(1));
        radios.set_gate(NOW, true);
        let connects = outputs(&mut radios).into_iter().filter_map(|output| match output {
            RadioOutput::Command(Command::ConnectRadio(name, to)) => Some(format!("{name} {to}")),
            _ => None,
        });
        assert_eq!(connects.collect::<Vec<_>>(), ["vhf localhost:8000", "hf localhost:8001"]);
        let links = ["vhf:1", "hf:1"].map(|port| {
            let call = Dial { port: port.parse().unwrap(), ..dial(1, PEER) };
            let name = call.port.radio;
            assert_eq!(radios.dial(&call), Err(DialError::NotReady));
            radios.handle(NOW, Event::RadioConnected(name));
            radios.handle(NOW, Event::RadioData(name, frame(0, b'X', US, "", &[1]).into()));
            let link = radios.dial(&call).unwrap();
            assert_eq!(radios.poll_transmit(NOW).unwrap().target, Target::Radio(name));
            radios.handle(NOW, Event::RadioData(name, frame(0, b'C', PEER, US, WITH).into()));
            link
        });
        outputs(&mut radios);
        (config, radios, links)
    }

    fn milliseconds_for_a_frame(radios: &mut Radios, link: LinkId) -> (String, u128) {
        radios.write(link, &[0; 200]);
        radios.poll_transmit(NOW).unwrap();
        match outputs(radios).as_slice() {
            [RadioOutput::OnAir { port, time, .. }] => (port.to_string(), time.as_millis()),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn each_radio_is_charged_at_its_own_speed() {
        let (_, mut radios, links) = two_links();
        let charges = links.map(|link| milliseconds_for_a_frame(&mut radios, link));
        assert_eq!(charges, [("vhf:1".into(), 1850), ("hf:1".into(), 6322)]);
    }

    #[test]
    fn a_new_speed_keeps_links_and_a_new_address_drops_only_that_radios() {
        let (mut config, mut radios, [vhf, hf]) = two_links();
        config.radios[0].baud = Some(9600);
        config.radios[1].packet_node = PacketNode::Agw { host: "elsewhere".into(), port: 8001 };
        radios.configure(NOW, &config);
        radios.tick(NOW);
        let told = outputs(&mut radios).into_iter().filter_map(|output| match output {
            RadioOutput::News(RadioNews::LinkDown(link, LinkEnd::Cancelled)) if link == hf => {
                Some("down".into())
            }
            RadioOutput::News(RadioNews::Registered { problem, .. }) => problem,
            RadioOutput::Command(Command::DisconnectRadio(name)) => Some(format!("leave {name}")),
            RadioOutput::Command(Command::ConnectRadio(_, to)) => Some(to.to_string()),
            _ => None,
        });
        assert_eq!(
            told.collect::<Vec<_>>(),
            ["down", "leave hf", "its settings have changed", "elsewhere:8001"]
        );
        assert_eq!(milliseconds_for_a_frame(&mut radios, vhf), ("vhf:1".into(), 546));

        let trouble = |port: &str| radios.trouble(port.parse().unwrap());
        assert_eq!(trouble("vhf:1"), None);
        assert_eq!(trouble("hf:1").unwrap(), "radio hf is not ready: connecting");
        assert_eq!(trouble("uhf:1").unwrap(), "no radio is named uhf");
    }
}
