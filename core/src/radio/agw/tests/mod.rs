mod airtime;
pub mod bench;
mod bpq_captures;
mod captures;
mod forgotten;
mod links;
mod pacing;
mod ports;
mod socket;
