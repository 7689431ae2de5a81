//! The datagram format, version 7: a message is one record, and a record is cut into packets.

mod control;
mod packet;
mod record;

pub(crate) use control::{Control, Fingerprint, Missing, Signal};
pub(crate) use packet::{CHUNK_BYTES, Packet};
pub(crate) use record::{Record, RouteFields};
