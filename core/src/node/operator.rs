//! The operator's listings of mail, and the operator's actions.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::Node;
use super::storage::{Load, Waiter};
use crate::api::{Action, Command, MailPage, MailQuery, Refusal, Reply, RequestId, StalledStream};

use crate::model::{MailKey, Now};
use crate::store::decode_body;

const HEARTBEAT_TOPIC: &str = "dapps/metrics/heartbeat";
const PREVIEW_BYTES: usize = 4096;
/// Enough for a preview unless the parts were tiny, and little to read if they were huge.
const PREVIEW_BODIES: usize = 8;

impl Node {
    /// One page of the stored mail, with why each message waits.
    pub fn mail(&self, now: Now, query: &MailQuery) -> MailPage {
        let now = self.clock.instant(now);
        self.mailbox.list((now, &self.config), query, |row, heading, wait| {
            self.forwarder.explain(&self.view(now), row, heading, &wait);
        })
    }

    /// The first 100 streams that are held up by a gap.
    pub fn stalled_streams(&self) -> Vec<StalledStream> {
        self.mailbox.stalled_streams(&self.clock).take(100).collect()
    }

    pub(super) fn act(&mut self, id: RequestId, action: Action) {
        let found = |found: bool| found.then_some(Reply::Done).ok_or(Refusal::NotFound);
        let now = self.now;
        let stored = match action {
            Action::Retry(key) => {
                let reply = found(self.forward(|it, cx| it.retry(cx, key.map(MailKey))));
                return self.reply(id, reply);
            }
            Action::Reconnect => {
                let reply = found(self.radios.reconnect_now(now));
                return self.reply(id, reply);
            }
            Action::Heartbeat(payload) => {
                self.broker.publish(now, HEARTBEAT_TOPIC, payload, true);
                return self.reply(id, Ok(Reply::Done));
            }
            Action::Preview(key) => return self.preview(id, MailKey(key)),
            Action::Drop(key) => self
                .with_mailbox(|mailbox, cx| mailbox.drop_for_operator(cx, MailKey(key)))
                .map(|()| Reply::Done),
            Action::SkipGap { source, stream } => {
                found(self.with_mailbox(|mailbox, cx| mailbox.skip_gap(cx, &source, &stream)))
            }
        };
        self.acknowledge(Waiter::Request(id, Reply::Done), stored.map(drop));
    }

    /// For an answer that promises nothing about the store.
    fn reply(&mut self, id: RequestId, reply: Result<Reply, Refusal>) {
        self.commands.push_back(Command::Reply(id, reply));
    }

    fn preview(&mut self, id: RequestId, key: MailKey) {
        match self.mailbox.bodies_of(key) {
            Some(mut bodies) => {
                bodies.truncate(PREVIEW_BODIES);
                self.load(&bodies, Load::Preview(id));
            }
            None => self.reply(id, Err(Refusal::NotFound)),
        }
    }

    pub(super) fn answer_preview(
        &mut self,
        id: RequestId,
        bodies: Result<Vec<Option<Bytes>>, String>,
    ) {
        let reply = bodies.map_err(Refusal::Storage).and_then(|bodies| {
            let mut start = Vec::new();
            for body in &bodies {
                let (_, payload) = body.as_ref().and_then(decode_body).ok_or(Refusal::NotFound)?;
                start.extend(payload.iter().take(PREVIEW_BYTES - start.len()));
            }
            Ok(Reply::Payload(start.into()))
        });
        self.reply(id, reply);
    }
}
