//! Numbering the streams that we send.
//!
//! A destination, legacy or not, discards a number that it has had. So after a break in our
//! history, each stream goes by a new id on the air: its name and a suffix, which our own nodes
//! take off again for the app.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};

use serde::{Deserialize, Serialize};

use super::entries::Entry;
use super::{Context, Mailbox};
use crate::api::Refusal;
use crate::model::{Callsign, MessageId, Outgoing, StreamId, StreamPosition};
use crate::store::{AddedFields, Extensible, Journal, Key, Kind, RestoreError, Row};

/// `skip=N`: the numbers from N to just before this message's have each been acknowledged by the
/// destination, or have ended at the origin. None of them is worth waiting for.
pub(super) const SKIP_HEADER: &str = "skip";
const MAX_STREAMS: usize = 20_000;
const MAX_ID_BYTES: usize = 255;
const CHECK_DIGITS: usize = 4;
/// `~`, seven digits for the epoch, and the check.
const SUFFIX_BYTES: usize = 8 + CHECK_DIGITS;

fn id_on_air(name: &str, epoch: u32) -> String {
    if epoch == 0 {
        return name.into();
    }
    let tag = MessageId::of(Some(epoch.into()), name.as_bytes());
    let (start, _) = name.split_at(name.floor_char_boundary(MAX_ID_BYTES - SUFFIX_BYTES));
    with_check(&format!("{start}~{tag}"))
}

/// The check tells our suffix from a name that merely looks as if it had one.
fn with_check(text: &str) -> String {
    format!("{text}{:.CHECK_DIGITS$}", MessageId::of(None, text.as_bytes()).to_string())
}

/// The name that the sending app gave the stream.
pub(super) fn stream_name(id: &str) -> &str {
    let without = |bytes| id.get(..id.len().checked_sub(bytes)?);
    let is_checked = |name: &&str| {
        id.as_bytes().get(name.len()) == Some(&b'~')
            && without(CHECK_DIGITS).is_some_and(|text| with_check(text) == id)
    };
    without(SUFFIX_BYTES).filter(is_checked).unwrap_or(id)
}

/// The destination, and the id on the air.
type Name = (Callsign, Box<str>);

#[derive(Default, Serialize, Deserialize)]
struct Counter {
    last: u32,
    /// No message from this number on has been given to a relay.
    #[serde(skip)]
    direct_from: u32,
    #[serde(skip)]
    queued: BTreeMap<u32, Queued>,
}

struct Queued {
    parts: u32,
    skip_from: u32,
}

impl Extensible for Counter {
    fn write_added(&self, fields: &mut AddedFields) {
        fields.put(1, &Some(self.direct_from));
    }

    fn read_added(&mut self, fields: &AddedFields) -> Option<()> {
        self.direct_from = fields.get::<Option<u32>>(1)?.unwrap_or(self.last.saturating_add(1));
        Some(())
    }
}

#[derive(Default)]
pub(super) struct Numbering(BTreeMap<Name, Counter>);

impl Numbering {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.0.insert(row.name()?, row.extended()?);
        Ok(())
    }

    /// Only when a new epoch begins.
    pub fn forget_all(&mut self, journal: &mut Journal) {
        for name in core::mem::take(&mut self.0).keys() {
            journal.delete(Key::named(Kind::StreamOut, name));
        }
    }

    pub fn take(
        &mut self,
        journal: &mut Journal,
        (station, stream): (&Callsign, &StreamId),
        epoch: u32,
        gap_timeout: u32,
    ) -> Result<StreamPosition, Refusal> {
        let id = id_on_air(stream.as_str(), epoch);
        let name = (station.clone(), id.as_str().into());
        if !self.0.contains_key(&name) && self.0.len() >= MAX_STREAMS {
            return Err(Refusal::Full {
                limit: "the number of streams",
                value: MAX_STREAMS as u64,
            });
        }
        let key = Key::named(Kind::StreamOut, &name);
        let counter =
            self.0.entry(name).or_insert(Counter { direct_from: 1, ..Counter::default() });
        let used_up = || Refusal::Invalid(format!("stream {stream} has used all its numbers"));
        counter.last = counter.last.checked_add(1).ok_or_else(used_up)?;
        journal.put(key, &counter.extended());
        Ok(StreamPosition { id, number: counter.last, gap_timeout })
    }

    /// Undoes [`take`](Self::take).
    pub fn hand_back(&mut self, journal: &mut Journal, entry: &Entry) {
        if let Some((name, counter, number)) = self.counter_of(entry) {
            counter.last = number.saturating_sub(1);
            journal.put(Key::named(Kind::StreamOut, &name), &counter.extended());
        }
    }

    pub fn note_queued(&mut self, entry: &Entry) {
        if let Some((_, counter, number)) = self.counter_of(entry) {
            counter.queued.entry(number).or_insert(Queued { parts: 0, skip_from: number }).parts +=
                1;
        }
    }

    pub fn note_gone(&mut self, entry: &Entry) {
        if let Some((_, counter, number)) = self.counter_of(entry)
            && let Some(queued) = counter.queued.get_mut(&number)
        {
            queued.parts -= 1;
            if queued.parts == 0 {
                counter.queued.remove(&number);
            }
        }
    }

    fn counter_of(&mut self, entry: &Entry) -> Option<(Name, &mut Counter, u32)> {
        let position = entry.stream().filter(|_| entry.began_here())?;
        let name = (entry.label.heading.station.clone(), position.id.as_str().into());
        let counter = self.0.get_mut(&name)?;
        Some((name, counter, position.number))
    }
}

impl Mailbox {
    /// Tells the destination which gap it need not wait for, as `mail` leaves for `peer`.
    pub fn mark_settled_gap(
        &mut self,
        cx: &mut Context,
        mail: &mut Outgoing,
        (peer, is_legacy): (&Callsign, bool),
    ) {
        let Some(entry) = self.entries.get(mail.key) else { return };
        let Some((name, counter, number)) = self.numbering.counter_of(entry) else { return };
        let after_queued = counter.queued.range(..number).next_back().map_or(1, |(it, _)| it + 1);
        let Some(queued) = counter.queued.get_mut(&number) else { return };
        queued.skip_from = queued.skip_from.min(after_queued.max(counter.direct_from));
        if queued.skip_from < number && !is_legacy {
            mail.message.envelope.headers.push((SKIP_HEADER.into(), queued.skip_from.to_string()));
        }
        if (*peer != name.0 || is_legacy) && counter.direct_from <= number {
            counter.direct_from = number.saturating_add(1);
            let key = Key::named(Kind::StreamOut, &name);
            cx.journal.put_unhurried(cx.now, key, &counter.extended());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_suffix_is_taken_off() {
        assert_eq!(id_on_air("log", 0), "log");
        assert_ne!(id_on_air("log", 1), id_on_air("log", 2));
        assert_eq!(stream_name(&id_on_air("log", 1)), "log");
        for name in ["log", "log~0123456789a", "~", "ééééééé"] {
            assert_eq!(stream_name(name), name);
        }
    }

    #[test]
    fn the_longest_names_still_fit_and_stay_apart() {
        let ids = ["a", "b"].map(|end| id_on_air(&("é".repeat(127) + end), 1));
        assert!(ids[0] != ids[1] && ids[0].len() <= MAX_ID_BYTES);
    }
}
