//! Describes what is said, while somebody watches. It works on lines and payloads, not on the
//! link's bytes, so it reads the same whatever the encoding.

use alloc::format;
use alloc::string::String;

use super::{Session, SessionEvent};
use crate::wire::compact::Record;

const MAX_SHOWN_BYTES: usize = 300;

impl Session {
    pub fn set_monitored(&mut self, on: bool) {
        self.monitored = on;
    }

    pub(super) fn monitor_lines(&mut self, sent: bool, text: &[u8]) {
        if !self.monitored {
            return;
        }
        for line in text.split(|byte| matches!(byte, b'\r' | b'\n')).filter(|it| !it.is_empty()) {
            let line = line.get(..MAX_SHOWN_BYTES).unwrap_or(line);
            let text = match self.is_established() {
                true => String::from_utf8_lossy(line).into(),
                false => self.secrets.hide(line),
            };
            self.events.push_back(SessionEvent::Said { sent, text });
        }
    }

    pub(super) fn monitor_payload(&mut self, sent: bool, len: usize) {
        if self.monitored && len > 0 {
            let text = format!("[{len} bytes of payload]");
            self.events.push_back(SessionEvent::Said { sent, text });
        }
    }

    pub(super) fn monitor_record(&mut self, sent: bool, record: &Record) {
        if self.monitored {
            self.monitor_lines(sent, format!("{record}").as_bytes());
            self.monitor_payload(sent, record.payload().map_or(0, |payload| payload.len()));
        }
    }

    /// Call when an item of output begins.
    pub(super) fn monitor_item(&mut self) {
        if let Some((text, payload_len)) = self.output.item() {
            self.monitor_lines(true, &text);
            self.monitor_payload(true, payload_len);
        }
    }
}
