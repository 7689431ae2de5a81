//! The ways to reach another station.
