//! The log: one line an event, on standard error.

use std::io::{IsTerminal, Write};

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::driver::wall_time;
use crate::text::printable;

struct Logger {
    journal: bool,
}

pub(crate) fn start(level: LevelFilter) {
    if log::set_boxed_logger(Box::new(Logger { journal: is_journal(&std::io::stderr()) })).is_ok() {
        log::set_max_level(level);
    }
}

/// Whether systemd is keeping what is written to `stream`.
pub(crate) fn is_journal(stream: &impl IsTerminal) -> bool {
    std::env::var_os("JOURNAL_STREAM").is_some() && !stream.is_terminal()
}

impl Log for Logger {
    // Libraries log whole requests and frames, which may hold secrets.
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("dapps")
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let text = printable(&record.args().to_string());
        let line = match self.journal {
            true => format!("<{}>{text}\n", syslog_priority(record.level())),
            false => format!("{} {:5} {text}\n", wall_time(), record.level()),
        };
        // A log that nobody reads is no reason to stop the station.
        _ = std::io::stderr().write_all(line.as_bytes());
    }

    fn flush(&self) {}
}

fn syslog_priority(level: Level) -> u8 {
    match level {
        Level::Error => 3,
        Level::Warn => 4,
        Level::Info => 6,
        Level::Debug | Level::Trace => 7,
    }
}
