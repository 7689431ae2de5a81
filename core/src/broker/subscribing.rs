//! SUBSCRIBE and UNSUBSCRIBE.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::Broker;
use super::limits::{ASSURED_SUBSCRIPTIONS, MAX_SUBSCRIPTIONS, OVERHEAD};
use super::message::Parcel;
use super::rules::{self, Denial};
use super::session::SessionId;
use super::subscriptions::Subscription;
use crate::api::{ConnectionId, Refusal};
use crate::wire::mqtt::{Filter, Outbound, Reason, RetainHandling};

impl Broker {
    pub(super) fn subscribe(
        &mut self,
        connection: ConnectionId,
        session: SessionId,
        id: u16,
        subscription_id: Option<u32>,
        filters: Vec<Filter>,
    ) {
        let is_bridge = self.connections.get(&connection).is_some_and(|it| it.bridge);
        let mut problem = None;
        let mut reasons = Vec::with_capacity(filters.len());
        for mut filter in filters {
            filter.no_local |= is_bridge;
            filter.retain_as_published |= is_bridge;
            let granted = Reason::granted(filter.qos);
            reasons.push(match self.add_subscription(session, filter, subscription_id) {
                Ok(()) => granted,
                Err(denial) => {
                    problem.get_or_insert(denial.text);
                    denial.reason
                }
            });
        }
        if let Some((problem, state)) = problem.as_ref().zip(self.connections.get_mut(&connection))
        {
            state.report(&mut self.outputs, &format!("was refused a subscription: {problem}"));
        }
        self.answer(connection, Outbound::Subscribed { id, reasons: &reasons }, problem.as_deref());
    }

    fn add_subscription(
        &mut self,
        session_id: SessionId,
        filter: Filter,
        id: Option<u32>,
    ) -> Result<(), Denial> {
        let session = self.sessions.get_mut(session_id).ok_or(Refusal::ShuttingDown)?;
        let inbox = rules::check_filter(&filter.text, session.owner())?;
        let bytes = OVERHEAD + 2 * filter.text.len();
        let count = session.subscriptions.len();
        session.subscriptions.retain(|old| old.filter.text != filter.text);
        let is_new = session.subscriptions.len() == count;
        if is_new {
            if count >= MAX_SUBSCRIPTIONS {
                let text = format!("a client may have {MAX_SUBSCRIPTIONS} subscriptions");
                return Err(Denial::quota(text));
            }
            if count >= ASSURED_SUBSCRIPTIONS && !self.budgets.registered.has_room_for(bytes) {
                return Err(Denial::quota("the node has no room for more subscriptions"));
            }
            self.index.add(&filter.text, session_id);
        }
        if let Some((kind, app)) = inbox {
            session.feeds.replay(kind, &app);
            self.to_serve.insert(session_id);
        }
        let _memory = self.budgets.registered.charge(bytes);
        let subscription = Subscription { filter, id, last_turn: 0, _memory };
        let mut parcels = Vec::new();
        if wants_retained(&subscription, is_new) {
            parcels.extend(self.retained.near(&subscription.filter.text).filter_map(|message| {
                let matched = subscription.reach(&message.publish.topic, session.owner())?;
                Some(Parcel::new(message, matched, true, &self.budgets.messages))
            }));
        }
        session.subscriptions.reserve_exact(1);
        session.subscriptions.push(subscription);
        parcels.into_iter().for_each(|parcel| self.enqueue(session_id, parcel));
        Ok(())
    }

    pub(super) fn unsubscribe(
        &mut self,
        connection: ConnectionId,
        session_id: SessionId,
        id: u16,
        filters: &[String],
    ) {
        let Some(session) = self.sessions.get_mut(session_id) else { return };
        let remove = |filter: &String| {
            let found = session.subscriptions.iter().position(|it| it.filter.text == *filter);
            let Some(index) = found else { return Reason::NO_SUBSCRIPTION_EXISTED };
            session.subscriptions.remove(index);
            self.index.remove(filter, session_id);
            Reason::SUCCESS
        };
        let reasons: Vec<_> = filters.iter().map(remove).collect();
        session.drop_unwanted_feeds();
        self.to_serve.insert(session_id);
        self.answer(connection, Outbound::Unsubscribed { id, reasons: &reasons }, None);
    }
}

fn wants_retained(subscription: &Subscription, is_new: bool) -> bool {
    match subscription.filter.retain_handling {
        _ if subscription.is_shared() => false,
        RetainHandling::Always => true,
        RetainHandling::IfNew => is_new,
        RetainHandling::Never => false,
    }
}
