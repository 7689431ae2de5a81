//! The log: one line an event, on standard error.
//!
//! A write can wait for ever, on a terminal after Ctrl-S, a full pipe or a stalled journal. So a
//! thread does the writing, and lines that find its backlog full are counted and lost.

use std::collections::VecDeque;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::clock::wall_time;
use crate::text::printable;

const BACKLOG_BYTES: usize = 256 * 1024;

/// How long [`flush`] waits for a reader.
const FLUSH_LIMIT: Duration = Duration::from_secs(2);

static LOG: Logger = Logger::new();
static HAS_WRITER: AtomicBool = AtomicBool::new(false);

struct Logger {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

struct Backlog {
    /// Each with the number of lines that were lost after it. The first is being written.
    lines: VecDeque<(String, u64)>,
    bytes: usize,
}

pub(crate) fn start(level: LevelFilter) -> std::io::Result<()> {
    if log::set_logger(&LOG).is_ok() {
        let writer = std::thread::Builder::new().name("log".into());
        writer.spawn(|| LOG.write_to(std::io::stderr()))?;
        HAS_WRITER.store(true, Ordering::Relaxed);
        log::set_max_level(level);
        std::panic::set_hook(Box::new(|panic| LOG.push(line(Level::Error, &panic.to_string()))));
    }
    Ok(())
}

/// Writes text as it is to standard error, after any lines that wait.
pub(crate) fn append(text: String) {
    match HAS_WRITER.load(Ordering::Relaxed) {
        true => LOG.push(text),
        false => _ = std::io::stderr().write_all(text.as_bytes()),
    }
}

/// Waits, but not for long, until everything is written.
pub(crate) fn flush() {
    LOG.flush();
}

/// The last lines must come out even if the main thread ends in a panic.
pub(crate) struct FlushOnDrop;

impl Drop for FlushOnDrop {
    fn drop(&mut self) {
        flush();
    }
}

/// Whether systemd is keeping what is written to `stream`.
pub(crate) fn is_journal(stream: &impl IsTerminal) -> bool {
    std::env::var_os("JOURNAL_STREAM").is_some() && !stream.is_terminal()
}

impl Logger {
    const fn new() -> Self {
        let backlog = Backlog { lines: VecDeque::new(), bytes: 0 };
        Self { backlog: Mutex::new(backlog), changed: Condvar::new() }
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, line: String) {
        let mut backlog = self.backlog();
        let is_full = backlog.bytes + line.len() > BACKLOG_BYTES;
        if let Some((_, lost)) = backlog.lines.back_mut().filter(|_| is_full) {
            *lost += 1;
            return;
        }
        backlog.bytes += line.len();
        backlog.lines.push_back((line, 0));
        self.changed.notify_all();
    }

    fn write_to(&self, mut output: impl Write) {
        let mut lost = 0;
        loop {
            let waiting = self.changed.wait_while(self.backlog(), |it| it.lines.is_empty());
            let mut backlog = waiting.unwrap_or_else(PoisonError::into_inner);
            let text = backlog.lines.front_mut().map(|(text, _)| std::mem::take(text));
            let text = text.unwrap_or_default();
            drop(backlog);

            report_loss(&mut output, &mut lost);
            lost += u64::from(output.write_all(text.as_bytes()).is_err());
            lost += self.backlog().lines.front_mut().map_or(0, |(_, lost)| std::mem::take(lost));
            report_loss(&mut output, &mut lost);

            let mut backlog = self.backlog();
            backlog.bytes -= text.len();
            lost += backlog.lines.pop_front().map_or(0, |(_, lost)| lost);
            self.changed.notify_all();
        }
    }
}

/// Says how many lines are missing here, if any are.
fn report_loss(output: &mut impl Write, lost: &mut u64) {
    if *lost > 0 {
        let text = format!("{lost} lines of this log were lost, because it could not be written");
        if output.write_all(line(Level::Warn, &text).as_bytes()).is_ok() {
            *lost = 0;
        }
    }
}

impl Log for Logger {
    // Libraries log whole requests and frames, which may hold secrets.
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("dapps")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            self.push(line(record.level(), &record.args().to_string()));
        }
    }

    fn flush(&self) {
        let is_behind = |backlog: &mut Backlog| !backlog.lines.is_empty();
        drop(self.changed.wait_timeout_while(self.backlog(), FLUSH_LIMIT, is_behind));
    }
}

fn line(level: Level, text: &str) -> String {
    let text = printable(text);
    match is_journal(&std::io::stderr()) {
        true => format!("<{}>{text}\n", syslog_priority(level)),
        false => format!("{} {level:5} {text}\n", wall_time()),
    }
}

fn syslog_priority(level: Level) -> u8 {
    match level {
        Level::Error => 3,
        Level::Warn => 4,
        Level::Info => 6,
        Level::Debug | Level::Trace => 7,
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn a_log_that_nobody_reads_stays_bounded_and_accounts_for_every_line() {
        const LINES: usize = 10_000;
        static STALLED: Logger = Logger::new();
        let (reader, writer) = std::io::pipe().unwrap();
        std::thread::spawn(|| STALLED.write_to(writer));
        for number in 0..LINES {
            STALLED.push(format!("{number:099}\n"));
            assert!(STALLED.backlog().bytes <= BACKLOG_BYTES);
        }

        let (mut lines, mut next, mut gaps) = (BufReader::new(reader).lines(), 0, 0);
        while next < LINES {
            let line = lines.next().unwrap().unwrap();
            if let Some((start, _)) = line.split_once(" lines of this log were lost") {
                next += start.rsplit(' ').next().unwrap().parse::<usize>().unwrap();
                gaps += 1;
            } else {
                assert_eq!(line.parse(), Ok(next));
                next += 1;
            }
        }
        assert_eq!(next, LINES);
        assert!(gaps > 0);
    }
}
