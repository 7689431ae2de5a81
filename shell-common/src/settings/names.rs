//! The spellings of a name.

/// `agw_port`, `AGW_PORT`, `agw-port` and `agwPort` are one name.
pub(super) fn fold(name: &str) -> String {
    name.trim().replace(['_', '-'], "").to_lowercase()
}

/// The end of a sentence that names the nearest known name, or nothing if none is near.
pub(super) fn suggestion<'a>(known: impl Iterator<Item = &'a str>, name: &str) -> String {
    const LEAST_LIKENESS: f64 = 0.8;
    let scored = known.map(|known| (strsim::jaro_winkler(&fold(known), &fold(name)), known));
    let near = scored.filter(|(likeness, _)| *likeness >= LEAST_LIKENESS);
    let nearest = near.max_by(|a, b| a.0.total_cmp(&b.0));
    nearest.map(|(_, known)| format!("; the nearest is {known}")).unwrap_or_default()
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
