//! What the fuzz targets share.

mod world;

pub use world::{Action, Disk, Setup, World};
