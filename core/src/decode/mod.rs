//! Turns captured sessions back into text, so that no encoding hides what was said.

mod capture;
mod stream;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;

use self::stream::{Reading, rules_in};

/// One line of a decoded session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decoded<'a> {
    /// Names the direction that the following lines travelled in.
    Direction(&'a str),
    /// A line of the protocol, or what a record means. It may hold any character.
    Line(&'a str),
    /// The payload of the message on the line before.
    Payload(&'a [u8]),
    /// Something could not be checked.
    Doubt(&'a str),
    /// Something could not be read.
    Fault(&'a str),
}

/// Shows all that was said in some captures, one direction after another.
///
/// Each capture is what a KISS port heard, or one side of an AGW connection, or the bare bytes
/// that one station sent. A session can be read only from its start, and checked only if both
/// directions are given.
///
/// ```
/// let mut said = Vec::new();
/// dapps_core::decode(&[b"DAPPSv1>\nbye\n"], |item| {
///     if let dapps_core::Decoded::Line(line) = item {
///         said.push(line.to_owned());
///     }
/// });
/// assert_eq!(said, ["DAPPSv1>", "bye"]);
/// ```
pub fn decode(captures: &[&[u8]], mut show: impl FnMut(Decoded<'_>)) {
    let streams = capture::streams(captures);
    let known: Vec<_> = streams.values().flat_map(|bytes| rules_in(bytes)).collect();
    for (direction, bytes) in &streams {
        show(Decoded::Direction(direction));
        Reading::new(&known, &mut show).read(bytes);
    }
}
