//! AGW frames, and the AX.25 frames inside them.

#![no_main]

use dapps_core::fuzzing::radio;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    radio::agw(bytes);
    radio::ax25(bytes);
});
