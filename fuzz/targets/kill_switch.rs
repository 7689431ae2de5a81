//! The kill-switch reply.

#![no_main]

use dapps_core::KillSwitchDocument;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let Ok(document) = KillSwitchDocument::parse(body) else { return };
    if let Some(reason) = document.block_reason(&"N0AAA-7".parse().unwrap()) {
        assert!(reason.chars().count() < 600 && !reason.contains(char::is_control));
    }
    // Saved again by an editor that prefers UTF-16, it must mean the same.
    if let Ok(text) = str::from_utf8(body)
        && text.len() < 30_000
    {
        let units =
            "\u{feff}".encode_utf16().chain(text.trim_start_matches('\u{feff}').encode_utf16());
        let saved: Vec<u8> = units.flat_map(u16::to_le_bytes).collect();
        assert_eq!(KillSwitchDocument::parse(&saved), Ok(document));
    }
});
