//! Taking a message into custody.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::ToString;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::num::NonZeroU64;

use super::entries::{Entries, Entry, Extras, Label, Piece, Place};
use super::fan_out::FIRST_COPY_HEADER;
use super::floods::Flood;
use super::identity::Identity;
use super::numbering::SKIP_HEADER;
use super::parts::SetName;
use super::status::RECEIPT_HEADER;
use super::{Context, MailEvent, Mailbox, Step, seconds};
use crate::api::{Config, MailState, Notice, Refusal};
use crate::model::{
    AppName, Callsign, Envelope, Heading, Hops, Instant, MailKey, Message, MessageId, NameError,
    Novelty, RECEIPT_APP, is_node_app,
};
use crate::store::{Journal, Key, Kind, encode_body};

/// Each has an entry in memory, whatever its size.
const MAX_MESSAGES: usize = 500_000;
/// These are kept in memory for each message. No app's address or stream id is longer.
const MAX_NAME_BYTES: usize = 255;
const MAX_HOPS: u8 = 64;
/// The limit for a message that comes from a legacy node, which counts no hops.
const MAX_RETURNS: u8 = 8;

impl Mailbox {
    /// Whether to ask for a message on offer. `Ok(false)` says that it is already safely ours.
    pub fn wants(
        &self,
        at: (Instant, &Config),
        from: &Callsign,
        (id, len): (Option<MessageId>, u32),
        envelope: &Envelope,
    ) -> Result<bool, Refusal> {
        let identity = id.and_then(|id| Identity::of(id, envelope, len));
        let (_, novelty) = self.judge(at, from, (identity, len), envelope)?;
        Ok(!novelty.is_repeat()
            || identity.is_some_and(|identity| self.seen.is_uncommitted(identity)))
    }

    /// Whether we can take a message that has arrived, and whether we have had it before.
    pub fn examine(
        &mut self,
        cx: &mut Context,
        from: &Callsign,
        message: &Message,
    ) -> Result<(Heading, Novelty), Refusal> {
        let len = u32::try_from(message.payload.len()).unwrap_or(u32::MAX);
        let identity = Identity::of(message.id, &message.envelope, len);
        let judged = self.judge((cx.now, cx.config), from, (identity, len), &message.envelope);
        if let Err(Refusal::TooLarge { .. }) = judged {
            self.part_too_large(cx, from, &message.envelope);
        }
        let (station, novelty) = judged?;
        Ok((Heading::new(station, Some(from.clone())), novelty))
    }

    fn judge(
        &self,
        (now, config): (Instant, &Config),
        from: &Callsign,
        (identity, len): (Option<Identity>, u32),
        envelope: &Envelope,
    ) -> Result<(Callsign, Novelty), Refusal> {
        if len > config.max_message_bytes {
            return Err(Refusal::TooLarge { limit: config.max_message_bytes });
        }
        let station = station_of(envelope, config)?;
        let novelty = identity.map_or(Novelty::New, |it| {
            self.seen.novelty(now, it, from, envelope, station == config.callsign)
        });
        if novelty.is_repeat() || (station == config.callsign && is_node_app(envelope.app())) {
            return Ok((station, novelty));
        }
        // The router gives us mail for these names too, unless it knows better.
        let may_be_ours = station == config.callsign
            || station.as_str() == config.callsign.base()
            || self.former_callsigns().contains(&station);
        if self.abandoned.is_useless((now, config), from, envelope, may_be_ours)? {
            return Ok((station, Novelty::Repeat));
        }
        let cost = Entries::cost(len) + u64::from(envelope.excess_bytes());
        self.check_room(config, 1, cost)?;
        if may_be_ours {
            let source = envelope.origin.as_deref().unwrap_or(from.as_str());
            let is_early = self.is_early_in_stream(source, envelope);
            let growth = match SetName::arriving(from, envelope) {
                Some((name, _)) => self.parts.growth(config, &name, len)?,
                None if is_early => cost,
                None => 0,
            };
            // What waits behind a gap must not keep out the parts that would fill it.
            let is_next = envelope.stream.is_some() && !is_early;
            let behind_gaps = if is_next { 0 } else { self.streams.held_for(from) };
            let held = self.parts.held_for(from) + behind_gaps;
            if growth > 0 && held + growth > config.max_held_bytes_per_peer {
                return Err(Refusal::Full {
                    limit: "max_held_bytes_per_peer",
                    value: config.max_held_bytes_per_peer,
                });
            }
        }
        Ok((station, novelty))
    }

    /// Takes a message that [`Mailbox::examine`] has just passed. Even a repeat is to be
    /// acknowledged only once everything in the journal is durable.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        heading: Heading,
        message: Message,
        novelty: Novelty,
    ) {
        let Some(from) = heading.from.clone() else { return };
        if novelty == Novelty::Repeat {
            return self.flood_crossed(cx, &message, &from);
        }
        let len = u32::try_from(message.payload.len()).unwrap_or(u32::MAX);
        let identity = Identity::of(message.id, &message.envelope, len);
        let hops = Hops::on_arrival(&message.envelope, &from);
        let returns = identity.map_or(0, |identity| {
            self.seen.remember(cx, identity, &heading, &message.envelope, hops)
        });
        let is_for_us = heading.station == cx.config.callsign;
        if is_for_us && is_node_app(message.envelope.app()) {
            identity.into_iter().for_each(|identity| self.seen.committed(identity));
            if message.envelope.app().eq_ignore_ascii_case(RECEIPT_APP) {
                self.on_receipt(cx, &message);
            }
            return;
        }
        let is_counted = message.envelope.is_counted();
        let key = self.store(cx, heading, message, 0, identity);
        if novelty == Novelty::RepeatOrLoop {
            let reason = format!(
                "{from} sent it again after we had passed it on: that node missed our ack, or \
                 the routes to it form a loop"
            );
            self.discard(cx, key, MailState::Dropped, reason);
        } else if !is_for_us && (hops.count > MAX_HOPS || (!is_counted && returns > MAX_RETURNS)) {
            self.discard(
                cx,
                key,
                MailState::Dropped,
                "it kept coming back, so the routes to it form a loop".into(),
            );
        }
    }

    pub(super) fn check_room(
        &self,
        config: &Config,
        messages: usize,
        bytes: u64,
    ) -> Result<(), Refusal> {
        let totals = self.entries.totals();
        if totals.bytes + bytes > config.max_stored_bytes {
            return Err(Refusal::Full {
                limit: "max_stored_bytes",
                value: config.max_stored_bytes,
            });
        }
        if totals.messages + messages > MAX_MESSAGES {
            return Err(Refusal::Full {
                limit: "the number of stored messages",
                value: MAX_MESSAGES as u64,
            });
        }
        Ok(())
    }

    /// Writes a message. It goes nowhere until the write is durable.
    pub(super) fn store(
        &mut self,
        cx: &mut Context,
        heading: Heading,
        message: Message,
        whole_len: u32,
        identity: Option<Identity>,
    ) -> MailKey {
        let key = self.write(cx, heading, message, whole_len);
        self.steps.push(cx.journal.next_commit(), Step::Admit(key, identity));
        if let Some(receipt) = self.write_receipt(cx, key) {
            self.steps.push(cx.journal.next_commit(), Step::Admit(receipt, None));
        }
        key
    }

    /// The same, but the caller adds the [`Step`] that follows the write.
    pub(super) fn write(
        &mut self,
        cx: &mut Context,
        heading: Heading,
        Message { id, envelope, payload }: Message,
        whole_len: u32,
    ) -> MailKey {
        let key = MailKey(self.next_number());
        cx.journal.put_bytes(Key::body(key), encode_body(&envelope, &payload));
        // Whatever an app here sends to this station is already whole and in order.
        let must_wait =
            heading.from.is_some() && (envelope.part.is_some() || envelope.stream.is_some());
        let for_inbox = heading.station == cx.config.callsign && !must_wait;
        let first_copy = envelope.header(FIRST_COPY_HEADER).and_then(|id| id.parse().ok());
        let extras = Extras {
            piece: piece_of(&envelope, whole_len),
            stream: envelope.stream.clone(),
            bodies: Vec::new(),
            flood: Flood::begin(cx.now, &heading.travel, envelope.wants_answer()),
            excess_bytes: envelope.excess_bytes(),
            salt: envelope.stream.as_ref().and(envelope.salt),
            skip: envelope.stream.as_ref().and_then(|_| envelope.header(SKIP_HEADER)?.parse().ok()),
        };
        let shown_id = first_copy.or(envelope.part.map(|part| part.master)).unwrap_or(id);
        let entry = Entry {
            id,
            shown_id,
            is_unread_twin: for_inbox && self.is_in_use(shown_id, key),
            len: u32::try_from(payload.len()).unwrap_or(u32::MAX),
            created: cx.now,
            expires: envelope.ttl.map(|ttl| cx.now + seconds(ttl)),
            position: NonZeroU64::new(key.0).filter(|_| for_inbox),
            wants_receipt: envelope.header(RECEIPT_HEADER) == Some("1"),
            hops: heading
                .from
                .as_ref()
                .map_or(Hops::NONE, |from| Hops::on_arrival(&envelope, from)),
            extras: (extras != Extras::default()).then(|| Box::new(extras)),
            label: Arc::new(Label {
                destination: envelope.destination.into(),
                origin: envelope.origin.map(Into::into),
                heading,
            }),
            place: Place::Uncommitted,
            rank: 0,
            deferrals: 0,
        };
        entry.save(cx.journal, key);
        self.entries.insert(key, entry, cx.config);
        key
    }

    pub(super) fn admitted(&mut self, cx: &mut Context, key: MailKey, identity: Option<Identity>) {
        identity.into_iter().for_each(|identity| self.seen.committed(identity));
        let Some(entry) = self.entries.get(key) else { return };
        match &entry.label.heading.from {
            Some(_) if entry.label.app().is_some_and(|app| is_node_app(app.as_str())) => {}
            Some(from) => {
                let notice = Notice::Received {
                    id: entry.id,
                    destination: entry.label.destination.as_ref().into(),
                    from: from.clone(),
                    bytes: entry.len,
                    ttl: entry.expires.and_then(|at| at.seconds_left(cx.now)),
                    source: entry.label.source().into(),
                };
                self.events.push_back(MailEvent::Notice(notice));
            }
            None => self.announce_submission(cx, key),
        }
        self.place(cx, key);
    }

    /// Undoes [`Mailbox::store`]. Call it newest first, so that stream numbers are handed back.
    pub(super) fn forget(
        &mut self,
        journal: &mut Journal,
        key: MailKey,
        identity: Option<Identity>,
    ) {
        identity.into_iter().for_each(|identity| self.seen.forget(journal, identity));
        // A write that was reported failed may still have reached the disk.
        journal.retract(Key::numbered(Kind::Mail, key.0));
        journal.retract(Key::body(key));
        if let Some(entry) = self.entries.remove(key) {
            self.numbering.hand_back(journal, &entry);
        }
    }
}

/// A relay passes on any app name, but mail for us must have one that an app can ask for.
fn station_of(envelope: &Envelope, config: &Config) -> Result<Callsign, Refusal> {
    let invalid = |error: NameError| Refusal::Invalid(error.to_string());
    let stream = envelope.stream.as_ref().map(|stream| &stream.id);
    for (key, name) in
        [("dst", Some(&envelope.destination)), ("src", envelope.origin.as_ref()), ("sid", stream)]
    {
        if name.is_some_and(|name| name.len() > MAX_NAME_BYTES) {
            return Err(Refusal::Invalid(format!("{key} is longer than {MAX_NAME_BYTES} bytes")));
        }
    }
    let Some((app, station)) = envelope.destination.rsplit_once('@') else {
        return Err(Refusal::Invalid(format!(
            "destination {:.70?} is not app@CALLSIGN",
            envelope.destination
        )));
    };
    let station: Callsign = station.parse().map_err(invalid)?;
    if station == config.callsign {
        app.parse::<AppName>().map_err(invalid)?;
    }
    Ok(station)
}

pub(super) fn piece_of(envelope: &Envelope, whole_len: u32) -> Option<Piece> {
    let part = envelope.part?;
    let base_salt = envelope.salt.map(|salt| salt.wrapping_sub(i64::from(part.index) - 1));
    Some(Piece { part, base_salt, whole_len })
}
