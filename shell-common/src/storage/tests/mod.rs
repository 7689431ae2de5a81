//! The real store, and a real node on top of it, on disks that misbehave.

mod bench;
mod damage;
mod disk;
mod failed_writes;
mod format_1;
mod power_cut;
mod wear;
