//! An app that makes the requests behind the REST routes.

use std::collections::BTreeMap;

use dapps_core::{AppName, Delivery, Event, MessageId, Refusal, Reply, Request, RequestId};

use super::{Ack, AppNews, AppSlot, Details};
use crate::Network;
use crate::plan::{APPS, Plan};

enum Asked {
    Submit(usize),
    Inbox,
    Ack(Ack),
}

#[derive(Default)]
pub struct Rest {
    /// The inbox may hold something.
    pub has_news: bool,
    asked: BTreeMap<RequestId, Asked>,
    ids: BTreeMap<usize, MessageId>,
}

fn name(slot: &AppSlot) -> AppName {
    APPS[slot.app].parse().expect("a valid name")
}

impl Rest {
    pub fn forget_requests(&mut self) {
        self.asked.clear();
        self.has_news = true;
    }

    pub fn cancel(&mut self, net: &mut Network, slot: &AppSlot, letter: usize) {
        if let Some(&id) = self.ids.get(&letter) {
            slot.tell(net, AppNews::Cancelling(letter));
            net.ask_node(slot.station, Request::Cancel { app: Some(name(slot)), id });
        }
    }

    pub fn take_turn(&mut self, net: &mut Network, plan: &Plan, slot: &mut AppSlot) {
        while let Some(number) = slot.unsent.pop_front() {
            let letter = &plan.letters[number];
            slot.tell(net, AppNews::Offered(number));
            let request = Request::Submit(letter.submission(net.callsign(letter.to)));
            self.ask(net, slot, Asked::Submit(number), request);
        }
        if self.asked.values().all(|asked| matches!(asked, Asked::Submit(_))) {
            for (letter, id) in &slot.unacked {
                slot.tell(net, AppNews::Acking(*letter));
                let request = Request::Ack { app: name(slot), id: id.parse().expect("an id") };
                self.ask(net, slot, Asked::Ack((*letter, id.clone())), request);
            }
            if slot.unacked.is_empty() && std::mem::take(&mut self.has_news) {
                let max_messages = net.rng.usize(1..10);
                let request =
                    Request::Inbox { app: name(slot), after: 0, max_messages, max_bytes: 4000 };
                self.ask(net, slot, Asked::Inbox, request);
            }
        }
        net.drain(slot.station);
    }

    fn ask(&mut self, net: &mut Network, slot: &AppSlot, asked: Asked, request: Request) {
        let id = RequestId(net.rng.u64(..));
        self.asked.insert(id, asked);
        net.feed(slot.station, Event::Request(id, request));
    }

    pub fn on_reply(
        &mut self,
        net: &mut Network,
        plan: &Plan,
        slot: &mut AppSlot,
        request: RequestId,
        reply: &Result<Reply, Refusal>,
    ) {
        let Some(asked) = self.asked.remove(&request) else { return };
        match (asked, reply) {
            (Asked::Submit(letter), Ok(Reply::Submitted(id))) => {
                self.ids.insert(letter, *id);
                slot.tell(net, AppNews::Accepted(letter));
            }
            (Asked::Submit(letter), Err(why)) => {
                slot.tell(net, AppNews::Refused(letter, why.to_string()))
            }
            (Asked::Inbox, Ok(Reply::Inbox(deliveries))) => {
                self.has_news |= !deliveries.is_empty();
                for delivery in deliveries {
                    slot.read(net, plan, delivery.payload.clone(), Some(details(delivery)));
                }
            }
            (Asked::Ack(ack), Ok(_)) => slot.confirm_ack(net, &ack),
            // It expired meanwhile.
            (Asked::Ack(ack), Err(Refusal::NotFound)) => slot.give_up_ack(&ack),
            (_, Err(_)) => {
                self.has_news = true;
                return slot.pause(net);
            }
            (_, Ok(reply)) => panic!("a request was answered with {reply:?}"),
        }
        if self.has_news {
            slot.turn_soon(net);
        }
    }
}

fn details(delivery: &Delivery) -> Details {
    Details {
        id: delivery.id.to_string(),
        source: delivery.source().into(),
        ttl: delivery.ttl,
        stream_number: delivery.stream.as_ref().map(|(_, number)| *number),
    }
}
