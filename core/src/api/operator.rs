//! What an operator sees of the queues and of recent work, and can do about it.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;

use serde::Serialize;

use crate::model::{Callsign, MessageId, UnixTime};

/// Something that only the operator may ask for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Cut short the waits before the message with this [`MailRow::key`] is tried, or those of
    /// all mail. The gate and the airtime limit still hold.
    Retry(Option<u64>),
    /// Drop the message with this key, and record that.
    Drop(u64),
    /// Read the start of the message with this key. Gives [`Reply::Payload`](super::Reply).
    Preview(u64),
    /// Stop waiting for the messages that a [`StalledStream`] lacks.
    SkipGap {
        /// The station that sends the stream.
        source: String,
        /// The stream's id.
        stream: String,
    },
    /// Try the packet node now, if we are waiting to. Otherwise it is not found.
    Reconnect,
    /// Publish this, retained, on `dapps/metrics/heartbeat`.
    Heartbeat(bytes::Bytes),
}

/// Where stored mail waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Queue {
    /// For a next hop.
    Outbound,
    /// For an app's ack.
    Inbox,
    /// For its other parts, for earlier messages of its stream, or as a spare copy.
    Held,
}

/// Which mail to list. The default is the newest 100 of any kind.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MailQuery {
    /// Only this queue.
    pub queue: Option<Queue>,
    /// Only mail with this in its address, its source or its neighbour, in any case.
    pub text: String,
    /// Only mail with this id.
    pub id: Option<MessageId>,
    /// Only mail with a lower key than this.
    pub before: Option<u64>,
    /// The most rows to give.
    pub limit: usize,
}

impl Default for MailQuery {
    fn default() -> Self {
        Self { queue: None, text: String::new(), id: None, before: None, limit: 100 }
    }
}

/// Some mail, newest first. A page takes a bounded search, so it may be short or even empty
/// although there is more.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MailPage {
    /// What was found.
    pub rows: Vec<MailRow>,
    /// The [`MailQuery::before`] that carries on from here, unless this is the end.
    pub next: Option<u64>,
}

/// One stored message or part.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MailRow {
    /// Names it at this station. Unlike an id it is unique.
    pub key: u64,
    /// The id that apps see.
    pub id: MessageId,
    /// `app@CALLSIGN`.
    pub destination: String,
    /// The station where it began.
    pub source_callsign: String,
    /// The neighbour that handed it over, or this station.
    pub via_callsign: Callsign,
    /// The app that it is for.
    pub app: String,
    /// Its size.
    pub bytes: u32,
    /// The seconds that it had to live when it came here.
    pub ttl: Option<u64>,
    /// The seconds that it has left.
    pub ttl_remaining: Option<u64>,
    /// Since it came here.
    pub age_seconds: u64,
    /// Its number and how many there are, if it is a part.
    pub part: Option<(u32, u32)>,
    /// Its stream, and its number there.
    pub stream: Option<(String, u32)>,
    /// The neighbour that will take it.
    pub next_hop: Option<Callsign>,
    /// Why it is still here, in words.
    pub reason: String,
    /// When it is next tried, if a timer is what it waits for.
    pub next_try_at: Option<UnixTime>,
}

/// An ordered stream whose messages are held behind a gap.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct StalledStream {
    /// The station that sends it.
    pub source: String,
    /// Its id.
    pub stream: String,
    /// The first and last numbers of the gap.
    pub missing: (u32, u32),
    /// Messages that wait behind it.
    pub held: usize,
    /// When the newest of them came.
    pub last_arrival_at: UnixTime,
    /// When the gap is given up; `None` waits for ever.
    pub gives_up_at: Option<UnixTime>,
}

/// What the node has done since it started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Activity {
    /// For each kind of event that has happened, such as `forward.ok`.
    pub totals: BTreeMap<&'static str, Total>,
    /// The last 100 events, newest first.
    pub recent: VecDeque<RecentEvent>,
}

/// All the events of one kind.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Total {
    /// How many.
    pub count: u64,
    /// The mail that they moved.
    pub bytes: u64,
    /// When the last one was.
    pub last_at: Option<UnixTime>,
}

/// One thing that happened.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RecentEvent {
    /// When.
    pub at: UnixTime,
    /// Its key in [`Activity::totals`].
    pub kind: &'static str,
    /// In words, which may quote a peer.
    pub summary: String,
}

/// A session that is open now.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct OpenSession {
    /// The other station.
    pub peer: Callsign,
    /// We made the call.
    pub dialled: bool,
    /// Since the call began.
    pub seconds: u64,
}

/// One thing said to or by another station, in readable form whatever its encoding on air.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// When.
    pub at: UnixTime,
    /// The other station.
    pub peer: Callsign,
    /// We said it.
    pub sent: bool,
    /// A line of the protocol, or a remark in brackets.
    pub text: String,
}
