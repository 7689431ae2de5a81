//! RHPv2 frames.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| dapps_core::fuzzing::radio::rhp(bytes));
