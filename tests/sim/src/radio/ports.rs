//! A packet node's ports, and each make's ways of numbering them.

use super::Make;

const DIRE_WOLF_CHANNELS: u8 = 6;

/// One port of a packet node. Only one leads to the simulated air: a call on any other goes
/// unanswered.
#[derive(Clone, Debug)]
pub struct RadioPort {
    /// From 1: Dire Wolf's channel plus one, BPQ's `PORTNUM`, or XRouter's `PORT`.
    pub number: u8,
    /// Its description, or pdn's id.
    pub name: String,
    /// BPQ's `HIDE=1`.
    pub hidden: bool,
    pub reaches_the_air: bool,
}

impl RadioPort {
    pub fn on_air(number: u8, name: &str) -> Self {
        Self { number, name: name.into(), hidden: false, reaches_the_air: true }
    }

    pub fn elsewhere(number: u8, name: &str) -> Self {
        Self { reaches_the_air: false, ..Self::on_air(number, name) }
    }
}

/// A call that a packet node has made, or a UI frame that it has sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Addressed {
    /// The name of the port that it really used.
    pub port: String,
    pub from: String,
    pub to: String,
    /// They are recorded, but the air carries the frames directly.
    pub digipeaters: Vec<String>,
}

pub struct Ports {
    pub list: Vec<RadioPort>,
    pub used: Vec<Addressed>,
}

impl Default for Ports {
    fn default() -> Self {
        Self { list: vec![RadioPort::on_air(1, "1")], used: Vec::new() }
    }
}

impl Ports {
    pub fn on_air(&self) -> &RadioPort {
        self.list.iter().find(|port| port.reaches_the_air).expect("one port reaches the air")
    }

    /// Records the use of a port, and says whether it reaches the air.
    pub fn transmit(&mut self, port: &RadioPort, [from, to]: [&str; 2], path: Vec<String>) -> bool {
        let (from, to) = (from.into(), to.into());
        self.used.push(Addressed { port: port.name.clone(), from, to, digipeaters: path });
        port.reaches_the_air
    }

    fn numbered(&self, number: u8) -> Option<&RadioPort> {
        self.list.iter().find(|port| port.number == number)
    }

    /// The answer to AGW's `G`.
    pub fn agw_listing(&self, make: Make) -> String {
        let described = |number| self.numbered(number).map_or("INVALID CHANNEL", |it| &it.name);
        let labels: String = match make {
            Make::LinBpq => (1..)
                .zip(&self.list)
                .filter(|(_, port)| !port.hidden)
                .map(|(position, port)| format!("{position} with {};", port.name))
                .collect(),
            Make::DireWolf => {
                (1..=DIRE_WOLF_CHANNELS).map(|n| format!("Port{n} {};", described(n))).collect()
            }
            _ => {
                self.list.iter().map(|port| format!("Port{} {};", port.number, port.name)).collect()
            }
        };
        format!("{};{labels}\0", self.list.len())
    }

    /// Where a call with this AGW port byte goes.
    pub fn for_agw_call(&self, make: Make, byte: u8) -> Option<RadioPort> {
        let mut visible = self.list.iter().filter(|port| !port.hidden);
        match make {
            Make::LinBpq => visible.nth(byte.into()).or(self.list.first()).cloned(),
            _ => self.for_agw_broadcast(make, byte),
        }
    }

    pub fn for_agw_broadcast(&self, make: Make, byte: u8) -> Option<RadioPort> {
        match make {
            Make::LinBpq => self.list.get(usize::from(byte)),
            _ => self.numbered(byte.saturating_add(1)),
        }
        .cloned()
    }

    /// The port that an RHP request names.
    pub fn for_rhp(&self, make: Make, label: &str) -> Option<RadioPort> {
        let named = || self.list.iter().find(|port| port.name.eq_ignore_ascii_case(label));
        match (make, label.parse::<u8>()) {
            (_, Ok(0)) => self.list.first(),
            (Make::XRouter, number) => self.numbered(number.ok()?),
            (Make::LaterPdn, Ok(position)) => self.list.get(usize::from(position) - 1),
            _ => named(),
        }
        .cloned()
    }

    /// How RHP notifications name the port that reaches the air.
    pub fn rhp_label(&self, make: Make) -> String {
        let before = self.list.iter().take_while(|port| !port.reaches_the_air);
        match make {
            Make::XRouter => self.on_air().number.to_string(),
            Make::LaterPdn => (before.count() + 1).to_string(),
            _ => self.on_air().name.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ports<const N: usize>(list: [RadioPort; N]) -> Ports {
        Ports { list: list.into(), used: Vec::new() }
    }

    #[test]
    fn the_listings_are_those_that_real_servers_gave() {
        let mono = ports([RadioPort::on_air(1, "first soundcard mono")]);
        assert_eq!(
            mono.agw_listing(Make::DireWolf),
            "1;Port1 first soundcard mono;Port2 INVALID CHANNEL;Port3 INVALID CHANNEL;\
             Port4 INVALID CHANNEL;Port5 INVALID CHANNEL;Port6 INVALID CHANNEL;\0"
        );
        let gap = ports([RadioPort::on_air(2, "Radio 2"), RadioPort::elsewhere(3, "Radio 3")]);
        assert_eq!(gap.agw_listing(Make::LinBpq), "2;1 with Radio 2;2 with Radio 3;\0");

        let mut hidden = gap;
        hidden.list.insert(0, RadioPort { hidden: true, ..RadioPort::elsewhere(1, "Telnet") });
        assert_eq!(hidden.agw_listing(Make::LinBpq), "3;2 with Radio 2;3 with Radio 3;\0");
        assert_eq!(hidden.for_agw_call(Make::LinBpq, 1).unwrap().name, "Radio 3");
        assert_eq!(hidden.for_agw_broadcast(Make::LinBpq, 1).unwrap().name, "Radio 2");
    }
}
