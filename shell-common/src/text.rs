//! Text as editors save it, and as terminals may safely show it.

use std::io::Read;
use std::path::Path;

const LARGEST_FILE: u64 = 1024 * 1024;

/// A small text file, with its lines ending in `\n`.
pub(crate) fn read_file(path: &Path) -> Result<String, String> {
    decode(read_small(path)?).map(|text| with_line_feeds(&text))
}

/// The same, with U+FFFD in place of each byte of a legacy code page.
pub(crate) fn read_file_lossily(path: &Path) -> Result<String, String> {
    let mut bytes = read_small(path)?;
    // UTF-16 and UTF-32 have a zero in every ASCII character.
    if !bytes.contains(&0) {
        bytes = String::from_utf8_lossy(&bytes).into_owned().into_bytes();
    }
    decode(bytes).map(|text| with_line_feeds(&text))
}

fn with_line_feeds(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn read_small(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path);
    let read = file.and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? as u64 > LARGEST_FILE {
        return Err("it is larger than 1 MiB, so it is not a settings file".into());
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let mut text = match bytes.as_slice() {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err("the text is UTF-32; save it as UTF-8".into());
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let line = line_at(error.as_bytes(), error.utf8_error().valid_up_to());
            format!("line {line} is not UTF-8; save the text as UTF-8")
        })?,
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
    text.ok().filter(|_| rest.is_empty()).ok_or_else(|| "the UTF-16 text is damaged".into())
}

/// The number, from 1, of the line that holds byte `offset`.
pub(crate) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// One line that cannot drive a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_control() {
            true => line.extend(c.escape_default()),
            false => line.push(c),
        }
    }
    line
}

/// A length of time, roughly.
pub(crate) fn span(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} days", seconds / 86400),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notepad_encodings_read_alike() {
        for text in ["é = 1", "a = 'é'"] {
            let marked = format!("\u{feff}{text}");
            let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.into(), marked.into_bytes(), little, big] {
                assert_eq!(decode(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(decode(b"a\n\xe9".to_vec()).unwrap_err().starts_with("line 2 is not UTF-8"));
    }

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(printable("é\n\x1b[2J"), r"é\n\u{1b}[2J");
    }
}
