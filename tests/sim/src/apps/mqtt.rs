//! An app that speaks MQTT to its node, in real bytes.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use dapps_core::{ConnectionId, Event};

use super::packet::{Codec, Incoming};
use super::{AppNews, AppSlot, Details};
use crate::Network;
use crate::letter::Stamp;
use crate::plan::{APPS, Plan};
use crate::world::Seen;

/// The answer to an ack of an id that the node does not know.
const NOT_AUTHORISED: u8 = 0x87;

#[derive(PartialEq, Eq)]
enum Asked {
    Submit(usize),
    Ack(usize),
}

struct Connection {
    id: ConnectionId,
    may_write: bool,
    unwritten: BytesMut,
    unread: BytesMut,
    /// Bytes that it has read, of which the node has not been told.
    unreported: usize,
    asked: BTreeMap<u16, Asked>,
    /// Deliveries that want a PUBACK, and their letters.
    owed: Vec<(u16, Option<usize>)>,
}

pub struct Mqtt {
    codec: Codec,
    connection: Option<Connection>,
    /// It never goes back, so that a resumed session is not confused.
    last_packet_id: u16,
}

impl Mqtt {
    pub fn new(version_5: bool) -> Self {
        Self { codec: Codec(version_5), connection: None, last_packet_id: 0 }
    }

    pub fn hang_up(&mut self, net: &mut Network, slot: &AppSlot) {
        if let Some(connection) = self.connection.take() {
            net.handle(slot.station, Event::AppClosed(connection.id));
        }
    }

    pub fn take_turn(&mut self, net: &mut Network, plan: &Plan, slot: &mut AppSlot) {
        let mut connection = self.connection.take().unwrap_or_else(|| self.connect(net, slot));
        for (packet_id, letter) in connection.owed.drain(..) {
            connection.unwritten.extend(Codec::acknowledge(packet_id));
            letter
                .filter(|_| !self.codec.0)
                .into_iter()
                .for_each(|letter| slot.tell(net, AppNews::Acking(letter)));
        }
        for (letter, id) in &slot.unacked {
            if !connection.asked.values().any(|asked| *asked == Asked::Ack(*letter)) {
                let (packet_id, topic) =
                    (self.packet_id(), format!("dapps/ack/{}", APPS[slot.app]));
                connection.unwritten.extend(self.codec.publish(
                    (packet_id, 1),
                    &topic,
                    &[],
                    id.as_bytes(),
                ));
                connection.asked.insert(packet_id, Asked::Ack(*letter));
                slot.tell(net, AppNews::Acking(*letter));
            }
        }
        while let Some(letter) = slot.unsent.pop_front() {
            self.submit(net, plan, &mut connection, letter);
            slot.tell(net, AppNews::Offered(letter));
        }
        if connection.unreported > 0 {
            net.feed(
                slot.station,
                Event::AppFlushed(connection.id, std::mem::take(&mut connection.unreported)),
            );
        }
        if !connection.unwritten.is_empty() && std::mem::take(&mut connection.may_write) {
            let all = connection.unwritten.len();
            let len = if net[slot.station].split_reads && net.rng.bool() {
                net.rng.usize(1..=all)
            } else {
                all
            };
            net.feed(
                slot.station,
                Event::AppData(connection.id, connection.unwritten.split_to(len).freeze()),
            );
        }
        net.drain(slot.station);
        self.connection = Some(connection);
    }

    pub fn observe(&mut self, net: &mut Network, slot: &mut AppSlot, seen: &Seen) {
        let Some(connection) = &mut self.connection else { return };
        match seen {
            Seen::Stopped => self.connection = None,
            Seen::AppClosed(id) if *id == connection.id => {
                self.connection = None;
                slot.pause(net);
            }
            Seen::AppMayWrite(id) if *id == connection.id => {
                connection.may_write = true;
                if !connection.unwritten.is_empty() {
                    slot.turn_within(Duration::from_millis(1));
                }
            }
            Seen::ToApp(id, bytes) if *id == connection.id => {
                connection.unread.extend_from_slice(bytes);
                connection.unreported += bytes.len();
                while let Some(packet) = self.codec.read(&mut connection.unread) {
                    connection.on_packet(net, slot, packet);
                }
                slot.turn_soon(net);
            }
            _ => {}
        }
    }

    fn packet_id(&mut self) -> u16 {
        self.last_packet_id = self.last_packet_id % u16::MAX + 1;
        self.last_packet_id
    }

    fn connect(&mut self, net: &mut Network, slot: &AppSlot) -> Connection {
        let (id, app) = (ConnectionId(net.rng.u64(..)), APPS[slot.app]);
        let address = Ipv4Addr::LOCALHOST.into();
        net.feed(slot.station, Event::AppConnected { connection: id, address, needs_token: false });
        let filter = format!("dapps/{}/{app}", if self.codec.0 { "in" } else { "take" });
        let opening = [
            self.codec.connect(app, net.rng.bool()),
            self.codec.subscribe(self.packet_id(), &filter),
        ];
        Connection {
            id,
            may_write: true,
            unwritten: opening.concat().as_slice().into(),
            unread: BytesMut::new(),
            unreported: 0,
            asked: BTreeMap::new(),
            owed: Vec::new(),
        }
    }

    fn submit(
        &mut self,
        net: &mut Network,
        plan: &Plan,
        connection: &mut Connection,
        number: usize,
    ) {
        let letter = &plan.letters[number];
        let properties = [
            letter.ttl.map(|ttl| ("dapps-ttl", ttl.to_string())),
            letter.stream.map(|_| ("dapps-stream", APPS[letter.app].into())),
            letter.stream.map(|gap| ("dapps-stream-gap-timeout", gap.to_string())),
            letter.receipt.then(|| ("dapps-receipt", "1".into())),
        ];
        let properties: Vec<_> = properties.into_iter().flatten().collect();
        let topic = format!("dapps/out/{}/{}", APPS[letter.app], net.callsign(letter.to));
        let (packet_id, qos) = (self.packet_id(), net.rng.u8(1..=2));
        connection.unwritten.extend(self.codec.publish(
            (packet_id, qos),
            &topic,
            &properties,
            &letter.payload,
        ));
        connection.asked.insert(packet_id, Asked::Submit(number));
    }
}

impl Connection {
    fn on_packet(&mut self, net: &mut Network, slot: &mut AppSlot, packet: Incoming) {
        match packet {
            Incoming::Publish { packet_id, properties, payload } => {
                self.on_mail(net, slot, packet_id, &properties, payload)
            }
            Incoming::Answer { packet_id, code, wants_release } => {
                if wants_release {
                    self.unwritten.extend(Codec::release(packet_id));
                }
                match (self.asked.remove(&packet_id).expect("an answer to something"), code) {
                    (Asked::Submit(letter), 0..0x80) => slot.tell(net, AppNews::Accepted(letter)),
                    (Asked::Submit(letter), _) => {
                        slot.tell(net, AppNews::Refused(letter, format!("code {code:#x}")))
                    }
                    (Asked::Ack(letter), 0..0x80) => slot.confirm_ack(net, letter),
                    (Asked::Ack(letter), NOT_AUTHORISED) => {
                        slot.unacked.retain(|(known, _)| *known != letter)
                    }
                    (Asked::Ack(_), _) => slot.pause(net),
                }
            }
            Incoming::Other => {}
        }
    }

    fn on_mail(
        &mut self,
        net: &mut Network,
        slot: &mut AppSlot,
        packet_id: u16,
        properties: &[(String, String)],
        payload: Bytes,
    ) {
        let get =
            |name| properties.iter().find(|(key, _)| key == name).map(|(_, value)| value.clone());
        let number = |name| get(name).map(|value| value.parse().expect("a number"));
        let details = get("dapps-id").map(|id| Details {
            id,
            source: get("dapps-source").unwrap_or_default(),
            ttl: number("dapps-ttl"),
            stream_number: number("dapps-stream-seq"),
        });
        self.owed.push((packet_id, Stamp::ending(&payload).map(|stamp| stamp.letter)));
        slot.read(net, payload, details);
    }
}
