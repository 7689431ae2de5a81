//! The bodies of batches, and captures in each form.

#![no_main]

use dapps_core::fuzzing::compact;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match input {
        [0, body @ ..] => compact::body(body, false),
        [1, body @ ..] => compact::body(body, true),
        capture => dapps_core::decode(&[capture], |_| {}),
    }
});
