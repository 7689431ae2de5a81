//! Turning what a local app hands over into messages: salt, id, stream number and parts.

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use super::entries::Entries;
use super::fan_out::FIRST_COPY_HEADER;
use super::status::RECEIPT_HEADER;
use super::{Context, Mailbox};
use crate::api::{ConnectionId, Refusal, Submission};
use crate::model::{Callsign, Envelope, Heading, Message, MessageId, Part, is_node_app};

/// The most that a datagram's header can count.
const MAX_PARTS: u32 = u16::MAX as u32;

impl Mailbox {
    /// Gives the id that the recipient will see. Acknowledge it only once the journal is durable.
    pub fn submit(
        &mut self,
        cx: &mut Context,
        connection: Option<ConnectionId>,
        submission: Submission,
    ) -> Result<MessageId, Refusal> {
        let Submission { app, destination, payload, ttl, stream, gap_timeout, receipt } =
            submission;
        let limit = cx.config.max_message_bytes;
        let len = u32::try_from(payload.len())
            .ok()
            .filter(|&len| len <= limit)
            .ok_or(Refusal::TooLarge { limit })?;
        if ttl.is_some_and(|ttl| ttl.get() > Submission::LONGEST_TTL) {
            return Err(Refusal::Invalid(format!(
                "ttl must be at most {} seconds",
                Submission::LONGEST_TTL
            )));
        }
        if is_node_app(app.as_str()) {
            return Err(Refusal::Invalid(format!("the app name {app} is the node's own")));
        }
        let (part_len, parts) = cut(cx, &destination, len);
        // Only a stream's id can make one of our own headers longer than is ordinary.
        let overhead = Entries::cost(0) + stream.as_ref().map_or(0, |id| id.as_str().len() as u64);
        let cost = u64::from(len) + overhead * u64::from(parts);
        if cost > cx.config.max_stored_bytes {
            return Err(Refusal::LargerThanStore { limit: cx.config.max_stored_bytes });
        }
        self.check_room(cx.config, parts as usize, cost)?;
        let epoch = self.continuity.epoch();
        let number =
            |name| self.numbering.take(cx.journal, (&destination, &name), epoch, gap_timeout);
        let stream = stream.map(number).transpose()?;

        let (salt, id) = self.fresh_salt(cx, &payload, parts);
        let shown_id = connection.map_or(id, |from| {
            self.fan_out.shown_id(cx.now, from, (&app, &payload), &destination, id)
        });
        let mut headers = Vec::new();
        headers.extend((shown_id != id).then(|| (FIRST_COPY_HEADER.into(), shown_id.to_string())));
        headers.extend(receipt.then(|| (RECEIPT_HEADER.into(), "1".into())));
        let envelope = Envelope {
            destination: format!("{app}@{destination}"),
            salt: Some(salt),
            ttl: ttl.map(Into::into),
            origin: Some(cx.config.callsign.to_string()),
            part: None,
            stream,
            headers,
        };
        let heading = Heading::new(destination, None);
        if parts == 1 {
            self.store(cx, heading, Message { id, envelope, payload }, len, None);
            return Ok(shown_id);
        }
        for (index, chunk) in (1..).zip(payload.chunks(part_len as usize)) {
            let salt = Some(salt.wrapping_add(i64::from(index) - 1));
            let envelope = Envelope {
                salt,
                part: Some(Part { master: id, index, total: parts }),
                ..envelope.clone()
            };
            let part = Message {
                id: MessageId::of(salt, chunk),
                envelope,
                payload: payload.slice_ref(chunk),
            };
            self.store(cx, heading.clone(), part, len, None);
        }
        Ok(shown_id)
    }
}

/// The size and number of the parts.
fn cut(cx: &Context, destination: &Callsign, len: u32) -> (u32, u32) {
    let threshold = cx.config.fragment_threshold_bytes;
    if threshold == 0 || len <= threshold || *destination == cx.config.callsign {
        return (len, 1);
    }
    let part_len = threshold.max(len.div_ceil(MAX_PARTS));
    (part_len, len.div_ceil(part_len))
}
