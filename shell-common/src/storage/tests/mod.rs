//! The real store, and a real node on top of it, on disks that misbehave.

mod bench;
mod damage;
mod disk;
mod failed_writes;
mod fixture;
mod format_1;
mod format_2;
mod power_cut;
mod wear;
