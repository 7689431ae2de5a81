//! An app that speaks MQTT to its node, in real bytes.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use dapps_core::{ConnectionId, Event, Submission};

use super::packet::{Codec, Incoming};
use super::{Ack, AppNews, AppSlot, Details};
use crate::Network;
use crate::plan::{APPS, Plan};
use crate::world::Seen;

/// The answer to an ack of an id that the node does not know.
const NOT_AUTHORISED: u8 = 0x87;

#[derive(PartialEq, Eq)]
enum Asked {
    /// With its whole packet.
    Submit(usize, Vec<u8>),
    Ack(Ack),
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
    /// What the last connection left unanswered, and whether the node chose to end it.
    left_over: (BTreeMap<u16, Asked>, bool),
}

impl Mqtt {
    pub fn new(version_5: bool) -> Self {
        Self {
            codec: Codec(version_5),
            connection: None,
            last_packet_id: 0,
            left_over: Default::default(),
        }
    }

    pub fn hang_up(&mut self, net: &mut Network, slot: &AppSlot) {
        if let Some(id) = self.lose_connection(false) {
            net.handle(slot.station, Event::AppClosed(id));
        }
    }

    pub fn will_resend(&self) -> bool {
        !self.left_over.0.is_empty()
    }

    /// MQTT 3.1.1 has no way to refuse a message, so its clients send again whatever had no answer.
    fn lose_connection(&mut self, node_hung_up: bool) -> Option<ConnectionId> {
        let Connection { id, asked, .. } = self.connection.take()?;
        self.left_over = (if self.codec.0 { BTreeMap::new() } else { asked }, node_hung_up);
        Some(id)
    }

    pub fn take_turn(&mut self, net: &mut Network, plan: &Plan, slot: &mut AppSlot) {
        let mut connection = self.connection.take().unwrap_or_else(|| self.connect(net, slot));
        let (mut unanswered, node_hung_up) = std::mem::take(&mut self.left_over);
        for asked in unanswered.values_mut() {
            if let Asked::Submit(letter, packet) = asked {
                Codec::mark_as_repeat(packet);
                connection.unwritten.extend_from_slice(packet);
                slot.tell(net, AppNews::OfferedAgain { letter: *letter, node_hung_up });
            }
        }
        connection.asked.append(&mut unanswered);
        for (packet_id, letter) in connection.owed.drain(..) {
            connection.unwritten.extend(Codec::acknowledge(packet_id));
            letter
                .filter(|_| !self.codec.0)
                .into_iter()
                .for_each(|letter| slot.tell(net, AppNews::Acking(letter)));
        }
        for ack @ (letter, id) in &slot.unacked {
            let asked = Asked::Ack(ack.clone());
            if !connection.asked.values().any(|earlier| *earlier == asked) {
                let (packet_id, topic) =
                    (self.packet_id(), format!("dapps/ack/{}", APPS[slot.app]));
                connection.unwritten.extend(self.codec.publish(
                    (packet_id, 1),
                    &topic,
                    &[],
                    id.as_bytes(),
                ));
                connection.asked.insert(packet_id, asked);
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

    pub fn observe(&mut self, net: &mut Network, plan: &Plan, slot: &mut AppSlot, seen: &Seen) {
        let Some(connection) = &mut self.connection else { return };
        match seen {
            Seen::Stopped => _ = self.lose_connection(false),
            Seen::AppClosed(id) if *id == connection.id => {
                self.lose_connection(
                    !net[slot.station].is_stopping && net[slot.station].is_running(),
                );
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
                    connection.on_packet(net, plan, slot, packet);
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
        let Submission { app, destination, .. } = letter.submission(net.callsign(letter.to));
        let topic = format!("dapps/out/{app}/{destination}");
        let (packet_id, qos) = (self.packet_id(), net.rng.u8(1..=2));
        let packet = self.codec.publish((packet_id, qos), &topic, &properties, &letter.payload);
        connection.unwritten.extend_from_slice(&packet);
        connection.asked.insert(packet_id, Asked::Submit(number, packet));
    }
}

impl Connection {
    fn on_packet(&mut self, net: &mut Network, plan: &Plan, slot: &mut AppSlot, packet: Incoming) {
        match packet {
            Incoming::Publish { packet_id, properties, payload } => {
                self.on_mail(net, plan, slot, packet_id, &properties, payload)
            }
            Incoming::Answer { packet_id, code, wants_release } => {
                if wants_release {
                    self.unwritten.extend(Codec::release(packet_id));
                }
                match (self.asked.remove(&packet_id).expect("an answer to something"), code) {
                    (Asked::Submit(letter, _), 0..0x80) => {
                        slot.tell(net, AppNews::Accepted(letter))
                    }
                    (Asked::Submit(letter, _), _) => {
                        slot.tell(net, AppNews::Refused(letter, format!("code {code:#x}")))
                    }
                    (Asked::Ack(ack), 0..0x80) => slot.confirm_ack(net, &ack),
                    (Asked::Ack(ack), NOT_AUTHORISED) => slot.give_up_ack(&ack),
                    (Asked::Ack(_), _) => slot.pause(net),
                }
            }
            Incoming::Other => {}
        }
    }

    fn on_mail(
        &mut self,
        net: &mut Network,
        plan: &Plan,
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
        self.owed.push((packet_id, slot.read(net, plan, payload, details)));
    }
}
