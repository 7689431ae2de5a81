//! What can be seen of a station from outside. The checkers and the trace have nothing else.

use std::time::Duration;

use bytes::Bytes;
use dapps_core::{ConnectionId, Notice, Refusal, Reply, RequestId, Target};

use super::disk::Change;
use super::{Network, StationId};
use crate::apps::AppNews;
use crate::legacy::News;
use crate::letter::Stamp;
use crate::plan::Plan;
use crate::radio::Airtime;

pub struct Observation {
    pub at: Duration,
    pub station: StationId,
    pub seen: Seen,
}

pub enum Seen {
    Booted {
        clock_error_millis: i64,
    },
    Stopped,
    BackedUp,
    /// Its latest backup has taken the place of its store.
    Restored(Change),
    /// It has a new callsign.
    Renamed,
    /// An on-air frame, by whichever command it came.
    Transmitted(Target, Bytes),
    /// Its modem has begun to send a frame to this callsign, and may have shown it to the node.
    OnAir {
        to: String,
        airtime: Airtime,
        is_shown: bool,
    },
    /// Bytes from a radio link.
    Heard(String, Bytes),
    Committed(Change),
    CommitFailed,
    Loaded(Vec<Bytes>),
    /// The operator asked for the TX switch to be set.
    Switched(RequestId, bool),
    Replied(RequestId, Result<Reply, Refusal>),
    KillSwitchPolled,
    KillSwitchAnswered(Result<Bytes, String>),
    ToApp(ConnectionId, Bytes),
    AppMayWrite(ConnectionId),
    AppClosed(ConnectionId),
    Notice(Notice),
    Legacy(News),
    App(AppNews),
    /// For the trace alone.
    Remark(String),
}

impl Seen {
    /// Whether a letter was stored somewhere, or removed.
    pub fn moves_mail(&self, plan: &Plan) -> bool {
        match self {
            Self::Committed(Change { stored, removed, .. }) => {
                stored.iter().chain(removed).any(|body| plan.piece_in_body(body).is_some())
            }
            Self::Legacy(news) => {
                matches!(news, News::Stored(mail) if plan.piece_in(mail).is_some())
            }
            _ => false,
        }
    }
}

impl Observation {
    /// One line of the trace, unless it is routine.
    pub fn describe(
        &self,
        net: &Network,
        piece_in_body: impl Fn(&[u8]) -> Option<Stamp>,
    ) -> Option<String> {
        let stamps = |bodies: &[Bytes]| {
            let name =
                |body: &Bytes| piece_in_body(body).map_or("other".into(), |it| it.to_string());
            bodies.iter().map(name).collect::<Vec<_>>().join(" ")
        };
        let text = match &self.seen {
            Seen::Booted { clock_error_millis: 0 } => "boots".into(),
            Seen::Booted { clock_error_millis } => {
                format!("boots, with its clock {} s out", clock_error_millis / 1000)
            }
            Seen::Stopped => "stops".into(),
            Seen::Transmitted(Target::Udp(to), bytes) => {
                let name = net.internet.station_at(*to).map(|id| net.callsign(id).to_string());
                format!("udp> {} {}", name.unwrap_or_else(|| to.to_string()), excerpt(bytes, 40))
            }
            Seen::Transmitted(Target::Group(group), bytes) => {
                format!("udp> {group} {}", excerpt(bytes, 80))
            }
            Seen::Transmitted(_, frame) => match net.on_air(self.station, frame)? {
                (to, data) if data.is_empty() => format!("air> {to} call"),
                (to, data) => format!("air> {to} {}", excerpt(&data, 160)),
            },
            Seen::OnAir { to, airtime: Airtime { purpose, lasts, .. }, .. } => {
                format!("modem: {purpose:?} to {to} for {lasts:?}")
            }
            Seen::Heard(peer, bytes) => format!("air< {peer} {}", excerpt(bytes, 160)),
            Seen::Committed(Change { stored, removed, .. }) => {
                let (stored, removed) = (stamps(stored), stamps(removed));
                if stored.is_empty() && removed.is_empty() {
                    return None;
                }
                format!("disk: stored [{stored}] removed [{removed}]")
            }
            Seen::Restored(Change { stored, removed, .. }) => {
                format!("restore: brings back [{}] and wipes [{}]", stamps(stored), stamps(removed))
            }
            Seen::CommitFailed => "disk: reports that the write failed".into(),
            Seen::Switched(_, on) => {
                format!("operator: TX {}", if *on { "resume" } else { "stop" })
            }
            Seen::KillSwitchAnswered(Ok(body)) => format!("kill-switch: {}", excerpt(body, 80)),
            Seen::Notice(Notice::Text(_, text)) if text.starts_with("the kill-switch gave no") => {
                return None;
            }
            Seen::Notice(notice) => notice.to_string(),
            Seen::Legacy(news) => news.to_string(),
            Seen::App(news) => format!("app {news}"),
            Seen::Remark(text) => text.clone(),
            _ => return None,
        };
        Some(format!("{:10.3} {:9} {text}", self.at.as_secs_f64(), net.callsign(self.station)))
    }
}

fn excerpt(bytes: &[u8], most: usize) -> String {
    let shown = |&byte: &u8| match byte {
        b'\n' | b'\r' => '|',
        b' '..=b'~' => byte as char,
        _ => '.',
    };
    let text: String = bytes.iter().take(most).map(shown).collect();
    if bytes.len() > most { format!("{text}... ({} bytes)", bytes.len()) } else { text }
}
