//! Every protocol decision of a DAPPS node, with no socket, clock or file.
//!
//! A [`Node`] takes [`Event`]s and gives [`Command`]s. Whatever runs it, its shell, does the I/O
//! and reads the clocks. This is a whole shell for a station with no links, which sends itself a
//! message, reads it and stops:
//!
//! ```
//! use std::collections::{BTreeMap, VecDeque};
//!
//! use dapps_core::*;
//!
//! # fn main() -> Result<(), NameError> {
//! let (station, app): (Callsign, AppName) = ("N0AAA-7".parse()?, "chat".parse()?);
//! let mut now = Now::default();
//! let mut node = Node::new(Config::new(station.clone()), 1, now);
//! let mut disk = BTreeMap::new();
//! let mut inbox = Vec::new();
//!
//! let note = Submission::new(app.clone(), station, "Road open".into());
//! let mut events = VecDeque::from([Event::Request(RequestId(1), Request::Submit(note))]);
//!
//! 'running: loop {
//!     // A real shell waits for its sockets, or until the deadline.
//!     let event = events.pop_front().unwrap_or_else(|| {
//!         now.monotonic = node.poll_timeout().unwrap_or(now.monotonic);
//!         Event::Tick
//!     });
//!     node.handle(now, event);
//!
//!     while let Some(command) = node.poll_command(now) {
//!         match command {
//!             Command::Persist(batch) => {
//!                 disk.extend(batch.into_iter().map(|write| ((write.table, write.key), write.value)));
//!                 events.push_back(Event::Persisted(Ok(())));
//!             }
//!             Command::Load(id, keys) => {
//!                 let read = |key| disk.get(&(Table::Bodies, key)).cloned().flatten();
//!                 events.push_back(Event::Loaded(id, Ok(keys.into_iter().map(read).collect())));
//!             }
//!             Command::FetchKillSwitch => events.push_back(Event::KillSwitch(Err("offline".into()))),
//!
//!             // This comes only after `Persisted`.
//!             Command::Reply(_, Ok(Reply::Submitted(_))) => {
//!                 let read = Request::Inbox { app: app.clone(), after: 0, max_messages: 10, max_bytes: 4096 };
//!                 events.push_back(Event::Request(RequestId(2), read));
//!             }
//!             Command::Reply(_, Ok(Reply::Inbox(mail))) => {
//!                 inbox = mail;
//!                 events.push_back(Event::Shutdown);
//!             }
//!             Command::Report(notice) => println!("{notice}"),
//!             Command::Stopped => break 'running,
//!             other => unreachable!("a station with no links does not {other:?}"),
//!         }
//!     }
//! }
//! assert_eq!(inbox[0].payload, "Road open");
//! # Ok(())
//! # }
//! ```
//!
//! The node holds back every acknowledgement until its write is durable, and builds a
//! [`Transmission`] only while the TX gate is open, so a shell cannot get either wrong. To carry on
//! from an earlier run, start with [`Node::restore`].
//!
//! # What may change
//!
//! A type that is marked `non_exhaustive` may gain fields or variants in a compatible release.
//! Build a [`Config`], [`Neighbour`], [`Channel`] or [`Submission`] with its `new`, then set fields.
//! A variant that a shell builds or obeys keeps its fields, so that nothing can be overlooked: a
//! new option is a new variant, or a field of one of those structs. The node gives a new kind of
//! [`Command`] that needs an answer only once a new setting, event or request has asked for it.
//!
//! The words of notices, reasons and errors are for people, and may change. So may the commands
//! that a given seed leads to.

#![no_std]

extern crate alloc;
#[cfg(test)]
extern crate std;

mod access;
mod api;
mod bearer;
mod broker;
mod decode;
mod discovery;
mod forward;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod gate;
mod mailbox;
mod model;
mod node;
mod radio;
mod routing;
mod store;
#[cfg(test)]
mod testing;
mod wire;

pub use api::*;
/// The type of payloads and frames, from version 1 of the `bytes` crate.
#[doc(no_inline)]
pub use bytes::Bytes;
pub use decode::{Decoded, decode};
pub use gate::{KillSwitchDocument, KillSwitchError};
pub use model::{AppName, Callsign, MessageId, NameError, Now, StreamId, UnixTime, parse_span};
pub use node::{Node, Restore};
pub use radio::{Enquiry, NotAPacketNode};
pub use store::{RestoreError, STORE_FORMAT, history_break, unknown_history};
