//! Bytes to values and back. Nothing here keeps state between calls.
pub(crate) mod mqtt;

pub(crate) mod agw;
pub(crate) mod ax25;
pub(crate) mod beacon;
pub(crate) mod compact;
pub(crate) mod datagram;
pub(crate) mod deflate;
mod mid;
pub(crate) mod rhp;
pub(crate) mod session;
