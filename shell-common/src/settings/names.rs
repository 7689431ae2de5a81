//! The spellings of a name.

/// `agw_port`, `AGW_PORT`, `agw-port` and `agwPort` are one name.
pub(super) fn fold(name: &str) -> String {
    name.trim().replace(['_', '-'], "").to_lowercase()
}

pub(super) fn nearest<'a>(known: impl Iterator<Item = &'a str>, name: &str) -> &'a str {
    let scored = known.map(|known| (strsim::jaro_winkler(&fold(known), &fold(name)), known));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or("", |(_, known)| known)
}

pub(crate) fn camel_case(name: &str) -> String {
    let mut words = name.split('_');
    let mut camel = words.next().unwrap_or_default().to_owned();
    for mut letters in words.map(str::chars) {
        camel.extend(letters.next().map(|first| first.to_ascii_uppercase()));
        camel.extend(letters);
    }
    camel
}
