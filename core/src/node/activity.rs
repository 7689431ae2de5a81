//! Counters and recent events, the audit's feed to apps, and the live monitor.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::Node;
use crate::api::{
    Activity, AuditRow, MailState, MailStatus, Notice, OpenSession, RecentEvent, Traffic,
};
use crate::model::{Callsign, Now};

const MAX_RECENT: usize = 100;
const MAX_SUMMARY_CHARS: usize = 300;
const AUDIT_TOPIC: &str = "dapps/audit/tx";

#[derive(Default)]
pub(super) struct Watch {
    activity: Activity,
    /// Somebody is reading the monitor.
    pub monitoring: bool,
}

impl Node {
    /// Counters and recent events.
    pub fn activity(&self) -> &Activity {
        &self.watch.activity
    }

    /// The sessions that are open now.
    pub fn sessions(&self, now: Now) -> Vec<OpenSession> {
        let now = self.clock.instant(now);
        let open = self.calls.values().filter(|call| call.session.is_some());
        open.map(|call| OpenSession {
            peer: call.peer().clone(),
            dialled: call.dialled,
            seconds: now.since(call.began).as_secs(),
        })
        .collect()
    }

    /// Counts an event that moved `bytes` of mail, and keeps it among the recent ones.
    pub(super) fn note(&mut self, kind: &'static str, bytes: u64, mut summary: String) {
        let (Activity { totals, recent }, at) =
            (&mut self.watch.activity, self.clock.wall(self.now));
        let total = totals.entry(kind).or_default();
        total.count += 1;
        total.bytes += bytes;
        total.last_at = Some(at);
        if let Some((end, _)) = summary.char_indices().nth(MAX_SUMMARY_CHARS) {
            summary.truncate(end);
        }
        recent.truncate(MAX_RECENT - 1);
        recent.push_front(RecentEvent { at, kind, summary });
    }

    pub(super) fn note_notice(&mut self, notice: &Notice) {
        let (kind, bytes) = match notice {
            Notice::Received { bytes, .. } => ("inbound.message", u64::from(*bytes)),
            Notice::Dropped(record) if record.reason.starts_with("it expired") => {
                ("ttl.expired", 0)
            }
            Notice::Status(MailStatus { id, app, dest_callsign, state, .. }) => {
                let (kind, news) = match state {
                    MailState::Queued => ("mail.queued", "is queued"),
                    MailState::Delivered => ("mail.delivered", "has been delivered"),
                    _ => return,
                };
                return self.note(kind, 0, format!("{id} for {app}@{dest_callsign} {news}"));
            }
            Notice::Dropped(_) => ("mail.dropped", 0),
            Notice::Gate(status) => {
                (if status.tx_allowed { "tx.allowed" } else { "tx.stopped" }, 0)
            }
            _ => return,
        };
        self.note(kind, bytes, notice.to_string());
    }

    /// Follows each new row of the audit.
    pub(super) fn note_transmission(&mut self) {
        let Some(row) = self.audit.newest_first().next() else { return };
        if self.config.transmission_audit_publish {
            self.broker.publish(self.now, AUDIT_TOPIC, pascal_case(row).into(), false);
            self.stirred = true;
        }
        let AuditRow { kind, bearer, target_callsign: Some(peer), reason, .. } = row else {
            return;
        };
        let (kinds, subject) = match (kind.as_str(), row.message_id) {
            ("forward" | "forward-flood", Some(id)) => {
                (["forward.ok", "forward.fail"], format!("{id} to {peer} ({reason})"))
            }
            // On UDP a probe is only a sign of life, asked for every few seconds.
            ("probe" | "probe-nodeprompt", _) if bearer != "udp" => {
                (["probe.ok", "probe.fail"], format!("a probe to {peer}"))
            }
            ("poll", _) => (["poll.ok", "poll.fail"], format!("a poll to {peer}")),
            _ => return,
        };
        match (&row.error_tag, kinds) {
            (None, [ok, _]) => self.note(ok, row.bytes, format!("sent {subject}")),
            (Some(error), [_, fail]) => self.note(fail, 0, format!("{subject} failed: {error}")),
        }
    }

    /// Notes what the router has to tell.
    pub(super) fn note_changes(&mut self) {
        while let Some((station, via)) = self.router.poll_learned() {
            self.note("route.learned", 0, format!("{station} can be reached through {via}"));
        }
    }

    pub(super) fn set_monitoring(&mut self, on: bool) {
        self.watch.monitoring = on;
        let sessions = self.calls.values_mut().filter_map(|call| call.session.as_mut());
        sessions.for_each(|session| session.set_monitored(on));
    }

    /// `text` is not made unless somebody is watching.
    pub(super) fn monitor(&mut self, peer: &Callsign, sent: bool, text: impl FnOnce() -> String) {
        if self.watch.monitoring {
            let (at, peer) = (self.clock.wall(self.now), peer.clone());
            self.report(Notice::Traffic(Traffic { at, peer, sent, text: text() }));
        }
    }
}

/// The legacy daemon's subscribers expect these keys.
fn pascal_case(row: &AuditRow) -> String {
    let serde_json::Value::Object(fields) = serde_json::json!(row) else { return String::new() };
    let capitalise = |(mut key, value): (String, _)| {
        key.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
        (key, value)
    };
    serde_json::Value::Object(fields.into_iter().map(capitalise).collect()).to_string()
}
