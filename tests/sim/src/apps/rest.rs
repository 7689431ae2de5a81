//! An app that makes the requests behind the REST routes.

use std::collections::BTreeMap;

use dapps_core::{AppName, Delivery, Event, MessageId, Refusal, Reply, Request, RequestId};

use super::{AppNews, Desk, Details};
use crate::Network;
use crate::plan::{APPS, Plan};

enum Asked {
    Submit(usize),
    Inbox,
    Ack(usize),
}

#[derive(Default)]
pub struct Rest {
    /// The inbox may hold something.
    pub has_news: bool,
    asked: BTreeMap<RequestId, Asked>,
    ids: BTreeMap<usize, MessageId>,
}

fn name(desk: &Desk) -> AppName {
    APPS[desk.app].parse().expect("a valid name")
}

impl Rest {
    pub fn forget_requests(&mut self) {
        self.asked.clear();
        self.has_news = true;
    }

    pub fn cancel(&mut self, net: &mut Network, desk: &Desk, letter: usize) {
        if let Some(&id) = self.ids.get(&letter) {
            desk.tell(net, AppNews::Cancelling(letter));
            net.ask_node(desk.station, Request::Cancel { app: Some(name(desk)), id });
        }
    }

    pub fn take_turn(&mut self, net: &mut Network, plan: &Plan, desk: &mut Desk) {
        while let Some(number) = desk.unsent.pop_front() {
            let letter = &plan.letters[number];
            desk.tell(net, AppNews::Offered(number));
            let request = Request::Submit(letter.submission(net.callsign(letter.to)));
            self.ask(net, desk, Asked::Submit(number), request);
        }
        if self.asked.values().all(|asked| matches!(asked, Asked::Submit(_))) {
            for (letter, id) in &desk.unacked {
                desk.tell(net, AppNews::Acking(*letter));
                let request = Request::Ack { app: name(desk), id: id.parse().expect("an id") };
                self.ask(net, desk, Asked::Ack(*letter), request);
            }
            if desk.unacked.is_empty() && std::mem::take(&mut self.has_news) {
                let max_messages = net.rng.usize(1..10);
                let request =
                    Request::Inbox { app: name(desk), after: 0, max_messages, max_bytes: 4000 };
                self.ask(net, desk, Asked::Inbox, request);
            }
        }
        net.drain(desk.station);
    }

    fn ask(&mut self, net: &mut Network, desk: &Desk, asked: Asked, request: Request) {
        let id = RequestId(net.rng.u64(..));
        self.asked.insert(id, asked);
        net.feed(desk.station, Event::Request(id, request));
    }

    pub fn on_reply(
        &mut self,
        net: &mut Network,
        desk: &mut Desk,
        request: RequestId,
        reply: &Result<Reply, Refusal>,
    ) {
        let Some(asked) = self.asked.remove(&request) else { return };
        match (asked, reply) {
            (Asked::Submit(letter), Ok(Reply::Submitted(id))) => {
                self.ids.insert(letter, *id);
                desk.tell(net, AppNews::Accepted(letter));
            }
            (Asked::Submit(letter), Err(why)) => {
                desk.tell(net, AppNews::Refused(letter, why.to_string()))
            }
            (Asked::Inbox, Ok(Reply::Inbox(deliveries))) => {
                self.has_news |= !deliveries.is_empty();
                for delivery in deliveries {
                    desk.read(net, delivery.payload.clone(), Some(details(delivery)));
                }
            }
            (Asked::Ack(letter), Ok(_)) => desk.confirm_ack(net, letter),
            // It expired meanwhile.
            (Asked::Ack(letter), Err(Refusal::NotFound)) => {
                desk.unacked.retain(|(known, _)| *known != letter)
            }
            (_, Err(_)) => {
                self.has_news = true;
                return desk.pause(net);
            }
            (_, Ok(reply)) => panic!("a request was answered with {reply:?}"),
        }
        if self.has_news {
            desk.turn_soon(net);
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
