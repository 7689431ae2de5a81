//! Printing, for people or for scripts.

use std::fmt::Display;
use std::io::{self, Write};

use serde_json::Value;

use crate::failure::Failure;
use crate::text::printable;

#[derive(Clone, Copy)]
pub(super) struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `value` as it is, or the lines that `describe` makes of it.
    pub fn show(
        self,
        value: &Value,
        describe: impl Fn(&Value) -> Vec<String>,
    ) -> Result<(), Failure> {
        if self.json {
            return say(value);
        }
        describe(value).iter().try_for_each(|line| say(printable(line.trim_end())))
    }

    /// Prints `value` as it is, or `text`.
    pub fn line(self, value: &Value, text: impl Display) -> Result<(), Failure> {
        self.show(value, |_| vec![text.to_string()])
    }
}

/// Unlike `println!`, this survives a closed pipe.
pub(super) fn say(line: impl Display) -> Result<(), Failure> {
    write(format!("{line}\n").as_bytes())
}

/// For a thread that runs stations, which must not wait for a terminal.
pub(super) async fn say_async(line: impl Display) -> Result<(), Failure> {
    let line = line.to_string();
    blocking::unblock(move || say(line)).await
}

pub(super) fn write(bytes: &[u8]) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    let written = out.write_all(bytes).and_then(|()| out.flush());
    written.map_err(|why| match why.kind() {
        // A reader such as `head` has had enough, which needs no remark.
        io::ErrorKind::BrokenPipe => Failure::new(""),
        _ => Failure::new(format!("cannot write to standard output: {why}")),
    })
}

/// A remark that is not part of the result.
pub(super) fn aside(text: impl Display) {
    _ = write!(io::stderr(), "{text}");
}

/// A key's value as text, unless it is null or missing.
pub(super) fn optional(object: &Value, key: &str) -> Option<String> {
    match object.get(key)? {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}

pub(super) fn field(object: &Value, key: &str) -> String {
    optional(object, key).unwrap_or_default()
}

pub(super) fn is(object: &Value, key: &str) -> bool {
    object.get(key) == Some(&Value::Bool(true))
}

pub(super) fn number(object: &Value, key: &str) -> u64 {
    object.get(key).and_then(Value::as_u64).unwrap_or(0)
}

pub(super) fn items(array: &Value) -> &[Value] {
    array.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn part<'a>(object: &'a Value, key: &str) -> &'a Value {
    object.get(key).unwrap_or(&Value::Null)
}

pub(super) fn labelled(label: &str, text: impl Display) -> String {
    format!("{label:<14}{text}")
}

pub(super) fn table<const N: usize>(
    heading: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Vec<String> {
    columns(&std::iter::once(heading.map(String::from)).chain(rows).collect::<Vec<_>>())
}

/// Lines with their cells in columns.
pub(super) fn columns<const N: usize>(rows: &[[String; N]]) -> Vec<String> {
    let mut widths = [0; N];
    for (column, cell) in rows.iter().flat_map(|row| row.iter().enumerate()) {
        if let Some(width) = widths.get_mut(column) {
            *width = cell.chars().count().clamp(*width, 200);
        }
    }
    let pad = |(cell, width): (&String, usize)| format!("{cell:width$}  ");
    rows.iter().map(|row| row.iter().zip(widths).map(pad).collect()).collect()
}
