//! Just enough of an MQTT client.

use std::collections::BTreeMap;

use dapps_core::ConnectionId;

pub const FILTERS: [&str; 5] =
    ["dapps/in/chat", "dapps/take/chat", "dapps/status/chat", "#", "$share/g/dapps/in/+"];

pub struct App {
    pub connection: ConnectionId,
    pub may_write: bool,
    /// Its raw bytes may have been anything, so its answers prove nothing.
    pub babbled: bool,
    v5: bool,
    unread: Vec<u8>,
    /// The mark of each publish, by packet id.
    published: BTreeMap<u16, String>,
}

fn packet(first: u8, body: &[&[u8]]) -> Vec<u8> {
    let body = body.concat();
    let (low, high) = (body.len() as u8 & 0x7f, (body.len() >> 7) as u8);
    let length: &[u8] = if high == 0 { &[low] } else { &[low | 0x80, high] };
    [&[first], length, &body].concat()
}

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

impl App {
    pub fn new(connection: ConnectionId, v5: bool) -> Self {
        let (unread, published) = Default::default();
        Self { connection, may_write: true, babbled: false, v5, unread, published }
    }

    fn no_properties(&self) -> &'static [u8] {
        if self.v5 { &[0] } else { &[] }
    }

    pub fn connect(&self, name: &str, clean: bool) -> Vec<u8> {
        let fixed = [4 + u8::from(self.v5), u8::from(clean) << 1, 0, 60];
        packet(0x10, &[&text("MQTT"), &fixed, self.no_properties(), &text(name)])
    }

    pub fn subscribe(&self, filter: &str) -> Vec<u8> {
        packet(0x82, &[&[0x7f, 0], self.no_properties(), &text(filter), &[1]])
    }

    pub fn publish(&mut self, destination: &str, payload: &[u8], mark: String) -> Vec<u8> {
        let id = self.published.len() as u16 + 1;
        self.published.insert(id, mark);
        let topic = text(&format!("dapps/out/chat/{destination}"));
        packet(0x32, &[&topic, &id.to_be_bytes(), self.no_properties(), payload])
    }

    pub fn handshake(kind: u8, id: u8) -> Vec<u8> {
        packet([0x40, 0x50, 0x62, 0x70][usize::from(kind % 4)], &[&[0, id]])
    }

    /// Takes the broker's bytes, and gives the marks of the publishes that they accept.
    pub fn read(&mut self, bytes: &[u8]) -> Vec<String> {
        self.unread.extend(bytes);
        let mut accepted = Vec::new();
        while let Some(length) = self.next_length() {
            let packet: Vec<u8> = self.unread.drain(..length).collect();
            if let [0x40, _, high, low] | [0x40, _, high, low, 0x00..=0x7f, ..] = packet[..]
                && !self.babbled
            {
                accepted.push(self.published[&u16::from_be_bytes([high, low])].clone());
            }
        }
        accepted
    }

    fn next_length(&self) -> Option<usize> {
        let width = self.unread.iter().skip(1).position(|byte| byte & 0x80 == 0)? + 1;
        let digits = self.unread[1..=width].iter().rev();
        let length = 1 + width + digits.fold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f));
        (length <= self.unread.len()).then_some(length)
    }
}
