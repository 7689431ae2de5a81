//! Topic names and filters.

const SHARE: &str = "$share/";

pub(crate) fn has_wildcard(text: &str) -> bool {
    text.contains(['+', '#'])
}

pub(super) fn is_name(text: &str) -> bool {
    !text.is_empty() && !has_wildcard(text)
}

pub(super) fn is_filter(text: &str) -> bool {
    let Some(shared) = text.strip_prefix(SHARE) else { return is_pattern(text) };
    shared.split_once('/').is_some_and(|(group, pattern)| is_name(group) && is_pattern(pattern))
}

fn is_pattern(text: &str) -> bool {
    let mut levels = text.split('/');
    let last = levels.next_back().unwrap_or_default();
    let whole = |level: &str| level == "+" || !has_wildcard(level);
    !text.is_empty() && (last == "#" || whole(last)) && levels.all(whole)
}

pub(crate) fn is_shared(filter: &str) -> bool {
    filter.starts_with(SHARE)
}

/// What is left of a filter without any `$share/<group>/`.
pub(crate) fn pattern(filter: &str) -> &str {
    let shared = filter.strip_prefix(SHARE).and_then(|shared| shared.split_once('/'));
    shared.map_or(filter, |(_, pattern)| pattern)
}

/// The levels of `pattern` before its first wildcard. Every name that it matches starts so.
pub(crate) fn stem(pattern: &str) -> &str {
    match pattern.split_once(['+', '#']) {
        Some((before, _)) => before.strip_suffix('/').unwrap_or(before),
        None => pattern,
    }
}

pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    if name.starts_with('$') && pattern.starts_with(['+', '#']) {
        return false;
    }
    let mut levels = name.split('/');
    for wanted in pattern.split('/') {
        match (wanted, levels.next()) {
            ("#", _) => return true,
            (_, Some(level)) if wanted == "+" || wanted == level => {}
            _ => return false,
        }
    }
    levels.next().is_none()
}

/// Whether the standard lets a receiver hang up on text that holds `c`. Mosquitto does.
pub(crate) fn is_discouraged(c: char) -> bool {
    c.is_control() || matches!(c, '\u{FDD0}'..='\u{FDEF}') || u32::from(c) & 0xFFFE == 0xFFFE
}
