//! `decode`.

use std::fmt::Write;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use dapps_core::Decoded;
use serde_json::json;

use super::cannot_read;
use super::output::{Output, say};
use crate::failure::Failure;
use crate::text::printable;

pub(super) fn decode(files: &[PathBuf], output: Output) -> Result<(), Failure> {
    let captures: Vec<Vec<u8>> = match files {
        [] => vec![read(Path::new("-"))?],
        files => files.iter().map(|file| read(file)).collect::<Result<_, _>>()?,
    };
    let (mut printed, mut lines, mut faults) = (Ok(()), 0_u64, 0_u64);
    dapps_core::decode(&captures.iter().map(Vec::as_slice).collect::<Vec<_>>(), |item| {
        lines += u64::from(matches!(item, Decoded::Line(_)));
        faults += u64::from(matches!(item, Decoded::Fault(_)));
        if printed.is_ok() {
            printed = show(item, output);
        }
    });
    printed?;
    match (lines, faults) {
        (0, 0) => {
            Err(Failure::new("the capture holds no session; docs/compact.md says how to make one"))
        }
        (_, 0) => Ok(()),
        _ => Err(Failure::new("some of the capture could not be read")),
    }
}

fn read(file: &Path) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    let read = match file == "-" {
        true => io::stdin().read_to_end(&mut bytes).map(|_| bytes),
        false => std::fs::read(file),
    };
    read.map_err(|why| cannot_read(file, why))
}

fn show(item: Decoded, output: Output) -> Result<(), Failure> {
    let (key, margin, text) = match item {
        Decoded::Direction(text) => ("direction", "== ", text.into()),
        Decoded::Line(text) => ("line", "", text.into()),
        Decoded::Payload(bytes) => match str::from_utf8(bytes) {
            Ok(text) => ("payload", "    ", text.into()),
            Err(_) => ("payloadHex", "    hex: ", hex(bytes)),
        },
        Decoded::Doubt(text) => ("doubt", "?? ", text.into()),
        Decoded::Fault(text) => ("fault", "!! ", text.into()),
        _ => return Ok(()),
    };
    if output.json {
        say(json!({ key: text }))
    } else {
        say(format!("{margin}{}", printable(&text)))
    }
}

fn hex(bytes: &[u8]) -> String {
    let mut text = String::new();
    bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
    text
}
