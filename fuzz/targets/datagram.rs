//! Datagrams, their reassembly, and the records that they carry.

#![no_main]

use dapps_core::fuzzing::datagram;

/// Separates the datagrams in one input.
const DATAGRAM_BREAK: u8 = 0xFE;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    datagram::record(bytes);
    datagram::packets(bytes.split(|&byte| byte == DATAGRAM_BREAK));
});
