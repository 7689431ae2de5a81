//! What apps and operators do, in a story's words. Unless told otherwise, the app is `chat`.

use std::time::Duration;

use bytes::Bytes;
use dapps_core::{
    AppName, Delivery, Event, MailState, MessageId, Refusal, Reply, Request, RequestId, Status,
    Submission,
};

use crate::{Network, StationId};

fn chat() -> AppName {
    "chat".parse().expect("a valid name")
}

impl Network {
    /// Asks, and lets time run until the answer comes.
    pub fn request(&mut self, at: StationId, request: Request) -> Result<Reply, Refusal> {
        self.run_for(Duration::ZERO);
        let id = RequestId(self.rng.u64(..));
        self.handle(at, Event::Request(id, request));
        self.run_until("the node replies", |net| net[at].replies.contains_key(&id));
        self[at].replies.remove(&id).expect("just seen")
    }

    /// Asks, if the node is running, and does not wait.
    pub(crate) fn ask_node(&mut self, at: StationId, request: Request) {
        let id = RequestId(self.rng.u64(..));
        self.handle(at, Event::Request(id, request));
    }

    pub fn try_submit(
        &mut self,
        from: StationId,
        to: StationId,
        payload: impl AsRef<[u8]>,
        adjust: impl FnOnce(&mut Submission),
    ) -> Result<MessageId, Refusal> {
        let mut submission =
            Submission::new(chat(), self.callsign(to), Bytes::copy_from_slice(payload.as_ref()));
        adjust(&mut submission);
        match self.request(from, Request::Submit(submission))? {
            Reply::Submitted(id) => Ok(id),
            other => panic!("a submission was answered with {other:?}"),
        }
    }

    #[track_caller]
    pub fn submit(
        &mut self,
        from: StationId,
        to: StationId,
        payload: impl AsRef<[u8]>,
    ) -> MessageId {
        self.try_submit(from, to, payload, |_| {}).expect("the node takes the message")
    }

    #[track_caller]
    pub fn submit_with_ttl(
        &mut self,
        from: StationId,
        to: StationId,
        payload: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> MessageId {
        let ttl = (ttl.as_secs() as u32).try_into().ok();
        self.try_submit(from, to, payload, |submission| submission.ttl = ttl)
            .expect("the node takes the message")
    }

    pub fn deliveries(&mut self, at: StationId) -> Vec<Delivery> {
        match self.request(
            at,
            Request::Inbox {
                app: chat(),
                after: 0,
                max_messages: usize::MAX,
                max_bytes: usize::MAX,
            },
        ) {
            Ok(Reply::Inbox(deliveries)) => deliveries,
            other => panic!("the inbox could not be read: {other:?}"),
        }
    }

    pub fn inbox(&mut self, at: StationId) -> Vec<String> {
        self.deliveries(at)
            .iter()
            .map(|delivery| String::from_utf8_lossy(&delivery.payload).into())
            .collect()
    }

    pub fn ack(&mut self, at: StationId, id: MessageId) -> Result<(), Refusal> {
        self.request(at, Request::Ack { app: chat(), id }).map(drop)
    }

    #[track_caller]
    pub fn set_tx(&mut self, at: StationId, enabled: bool) {
        self.request(at, Request::SetTxEnabled(enabled)).expect("the switch is stored");
    }

    pub fn status(&self, at: StationId) -> Status {
        self.view(at, |node, now| node.status(now))
    }

    pub fn state(&self, at: StationId, id: MessageId) -> Option<MailState> {
        self.view(at, |node, now| node.mail_status(now, None, id)).map(|status| status.state)
    }

    /// Oldest first.
    pub fn drop_reasons(&self, at: StationId) -> Vec<String> {
        let newest_first: Vec<String> =
            self.view(at, |node, _| node.dropped().map(|record| record.reason.clone()).collect());
        newest_first.into_iter().rev().collect()
    }

    #[track_caller]
    pub fn run_until_inbox_holds(&mut self, at: StationId, count: usize) {
        self.run_until("the mail arrives", |net| net.status(at).undelivered_local_count >= count);
    }
}
