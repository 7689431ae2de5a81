//! Counters and recent events, the audit's feed to apps, and the live monitor.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::Node;
use crate::api::{
    Activity, AuditRow, DropRecord, MailState, MailStatus, Notice, OpenSession, RadioName,
    RecentEvent, Traffic,
};
use crate::gate::AuditKind;
use crate::model::{CallReason, CallStage, Callsign, Now};

const MAX_RECENT: usize = 100;
const MAX_SUMMARY_CHARS: usize = 300;
const AUDIT_TOPIC: &str = "dapps/audit/tx";

impl Node {
    /// Counters and recent events.
    pub fn activity(&self) -> &Activity {
        &self.activity
    }

    /// The sessions that are open now.
    pub fn sessions(&self, now: Now) -> Vec<OpenSession> {
        let now = self.clock.instant(now);
        let calls = self.bearers.calling().flat_map(|bearer| bearer.calls());
        let open = calls.filter(|call| call.stage != CallStage::Unanswered);
        open.map(|call| OpenSession {
            peer: call.peer,
            dialled: call.reason != CallReason::CalledUs,
            seconds: now.since(call.began).as_secs(),
        })
        .collect()
    }

    /// Counts an event that moved `bytes` of mail, and keeps it among the recent ones.
    pub(super) fn note(&mut self, kind: &'static str, bytes: u64, mut summary: String) {
        let (Activity { totals, recent }, at) = (&mut self.activity, self.clock.wall(self.now));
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
            Notice::Status(MailStatus { id, app, dest_callsign, state, .. }) => {
                let (kind, news) = match state {
                    MailState::Queued => ("mail.queued", "is queued"),
                    MailState::Delivered => ("mail.delivered", "has been delivered"),
                    _ => return,
                };
                return self.note(kind, 0, format!("{id} for {app}@{dest_callsign} {news}"));
            }
            Notice::Gate(status) => {
                (if status.tx_allowed { "tx.allowed" } else { "tx.stopped" }, 0)
            }
            _ => return,
        };
        self.note(kind, bytes, notice.to_string());
    }

    pub(super) fn report_drop(&mut self, record: DropRecord, state: MailState) {
        let kind = if state == MailState::Expired { "ttl.expired" } else { "mail.dropped" };
        let notice = Notice::Dropped(record);
        self.note(kind, 0, notice.to_string());
        self.report(notice);
    }

    /// Follows each row of the audit that is complete.
    pub(super) fn note_transmissions(&mut self) {
        while let Some((kind, row)) = self.audit.poll_completed() {
            if self.config.transmission_audit_publish {
                self.broker.publish(self.now, AUDIT_TOPIC, pascal_case(&row).into(), false);
                self.has_work = true;
            }
            let AuditRow { target_callsign: Some(peer), reason, .. } = &row else { continue };
            let ([ok, fail], subject) = match (kind, row.message_id) {
                (AuditKind::Forward | AuditKind::Flood, Some(id)) => {
                    (["forward.ok", "forward.fail"], format!("{id} to {peer} ({reason})"))
                }
                (AuditKind::Probe | AuditKind::ProbeAtPrompt, _) => {
                    (["probe.ok", "probe.fail"], format!("a probe to {peer}"))
                }
                (AuditKind::Poll, _) => (["poll.ok", "poll.fail"], format!("a poll to {peer}")),
                _ => continue,
            };
            match &row.error_tag {
                None => self.note(ok, row.bytes, format!("sent {subject}")),
                Some(error) => self.note(fail, 0, format!("{subject} failed: {error}")),
            }
        }
    }

    pub(super) fn note_registration(
        &mut self,
        (radio, address): (RadioName, &str),
        problem: Option<&str>,
    ) {
        let place =
            if radio.is_unnamed() { address.into() } else { format!("{address} (radio {radio})") };
        match problem {
            None => self.note("agw.reconnect", 0, format!("registered at {place}")),
            Some(problem) => self.note("agw.lost", 0, format!("packet node {place}: {problem}")),
        }
    }

    /// Notes what the router has to tell.
    pub(super) fn note_changes(&mut self) {
        while let Some((station, via)) = self.router.poll_learned() {
            self.note("route.learned", 0, format!("{station} can be reached through {via}"));
        }
    }

    pub(super) fn monitor(&mut self, peer: Callsign, sent: bool, text: String) {
        self.report(Notice::Traffic(Traffic { at: self.clock.wall(self.now), peer, sent, text }));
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
