//! Clients that do anything, in any order, while the node answers late and out of order.

use alloc::collections::BTreeSet;
use alloc::string::ToString;
use alloc::vec::Vec;

use bytes::Bytes;
use mqtt_proto::v5::{self, Packet};
use proptest::prelude::*;

use super::packets::*;
use super::rig::*;
use crate::api::{ConnectionId, Refusal};
use crate::testing::seeded;

const FILTERS: [&str; 6] = ["dapps/take/chat", "dapps/in/chat", "#", "t", "$share/g/t", "+/+/chat"];
const TOPICS: [&str; 3] = ["t", "dapps/out/chat/N0BBB", "dapps/in/chat"];

struct World {
    rig: Rig,
    clients: [ConnectionId; 3],
    arrived: usize,
    /// The mail that some client has taken.
    taken: BTreeSet<Bytes>,
}

impl World {
    fn act(&mut self, action: u8, who: usize, choice: usize) {
        let (rig, client) = (&mut self.rig, self.clients[who]);
        let id = (choice % 3 + 1) as u16;
        match action {
            0 => {
                let name = who.to_string();
                let mut connect =
                    if choice.is_multiple_of(4) { connect(&name) } else { lasting(&name) };
                connect.properties.receive_max = Some(id);
                self.clients[who] = rig.greet(with_will(connect, TOPICS[choice % 2], id.into()));
            }
            1 => rig.hang_up(client),
            2 | 3 => rig.send(client, subscribe(FILTERS[choice % 6], choice / 6 % 3)),
            4 => rig.send(client, unsubscribe(FILTERS[choice % 6])),
            5 | 6 => rig.send(client, publish(TOPICS[choice / 3 % 3], "x", choice / 9 % 3, id)),
            7 => rig.send(client, v5::Pubrel::new_success(pid(id))),
            8 | 9 => {
                self.arrived += 1;
                rig.arrive("chat", self.arrived.to_string());
            }
            10 if !rig.unsettled.is_empty() => {
                let result = if id == 1 { Err(Refusal::Storage("no".into())) } else { Ok(()) };
                rig.settle(choice % rig.unsettled.len(), result);
            }
            11 | 12 if !rig.fetches.is_empty() => {
                let (ticket, mail) = rig.fetches.remove(choice % rig.fetches.len());
                let result =
                    if choice < 20 { Err(Refusal::Storage("no".into())) } else { Ok(mail) };
                rig.broker.fetched(rig.now, ticket, result);
                rig.run();
            }
            13 => rig.wait(id.into()),
            _ => _ = self.answer(client),
        }
    }

    /// Acknowledges all that `client` has heard; `false` if that was nothing.
    fn answer(&mut self, client: ConnectionId) -> bool {
        let packets = self.rig.packets(client);
        for packet in &packets {
            match packet {
                Packet::Publish(message) => match message.qos_pid {
                    mqtt_proto::QosPid::Level0 => {}
                    mqtt_proto::QosPid::Level1(_) => {
                        if message.topic_name.starts_with("dapps/take/") {
                            self.taken.insert(message.payload.clone());
                        }
                        self.rig.send(client, puback(message));
                    }
                    mqtt_proto::QosPid::Level2(id) => {
                        self.rig.send(client, v5::Pubrec::new_success(id))
                    }
                },
                Packet::Pubrel(it) => self.rig.send(client, v5::Pubcomp::new_success(it.pid)),
                _ => {}
            }
        }
        !packets.is_empty()
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn no_mail_is_lost_or_stranded_and_no_memory_is_left_charged(
        steps in proptest::collection::vec((0..16_u8, 0..3_usize, 0..216_usize), 0..150),
    ) {
        let mut rig = Rig::new();
        rig.disk_is_slow = true;
        let clients = ["0", "1", "2"].map(|name| rig.join(lasting(name)));
        let mut world = World { rig, clients, arrived: 0, taken: BTreeSet::new() };
        steps.into_iter().for_each(|(action, who, choice)| world.act(action, who, choice));

        // Whatever state its session is in, a client that now takes must get all that is left.
        world.rig.disk_is_slow = false;
        let mut last = world.clients[0];
        if world.rig.socket(last).is_closed {
            last = world.rig.greet(lasting("0"));
        }
        while world.answer(last) {}
        world.rig.send(last, subscribe("dapps/take/chat", 1));
        world.rig.wait(2);
        while world.answer(last) {}
        prop_assert_eq!((world.taken.len(), world.rig.inbox.len()), (world.arrived, 0));

        let rig = &mut world.rig;
        rig.sockets.keys().copied().collect::<Vec<_>>().into_iter().for_each(|it| rig.hang_up(it));
        rig.wait(3600);
        rig.commit_all();
        let (broker, budgets) = (&rig.broker, &rig.broker.budgets);
        let used = [&budgets.inbound, &budgets.outbound, &budgets.messages, &budgets.registered];
        prop_assert_eq!(used.map(|budget| budget.used()), [0; 4]);
        prop_assert!(broker.index.candidates("dapps/take/chat").is_empty());
        prop_assert!(broker.poll_timeout().is_none() && broker.fetching.is_empty());
    }
}
