//! Session lines and payloads, connect scripts, and the names in both.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use dapps_core::fuzzing::session;
use dapps_core::{AppName, Callsign, ConnectScript, MessageId, StreamId};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, bytes)) = input.split_first() else { return };
    let text = || String::from_utf8_lossy(bytes);
    match choice {
        0 => session::deflate(bytes, bytes.len()),
        1 => reads_back::<ConnectScript>(&text()),
        2 => reads_back::<Callsign>(&text()),
        3 => reads_back::<AppName>(&text()),
        4 => reads_back::<StreamId>(&text()),
        5 => reads_back::<MessageId>(&text()),
        chunk => session::stream(bytes, usize::from(chunk) - 5),
    }
});

fn reads_back<T: FromStr + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}
