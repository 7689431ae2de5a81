//! MQTT packets of every version, and topic filters.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| dapps_core::fuzzing::mqtt::stream(bytes));
