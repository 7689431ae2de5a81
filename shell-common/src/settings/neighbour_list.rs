//! Cuts a list of neighbours into its items. Spaces and commas come between items and also inside
//! one, and whatever is taken for a callsign is called on air, so a word in doubt is refused.

use super::forms::split_items;
use super::names::fold;

pub(super) const SPELLING: &str = "CALL, CALL@PORT, CALL@RADIO, CALL@RADIO:PORT or \
    CALL@udp:HOST:PORT[,noack], and a radio form may end \" via DIGI[,DIGI]\"";

/// What people write beside a callsign. Each would pass for an alias.
const NOT_STATIONS: [&str; 17] = [
    "via", "v", "port", "channel", "ch", "radio", "on", "and", "ssid", "baud", "udp", "agw", "rhp",
    "hf", "vhf", "uhf", "noack",
];

/// What comes before a word.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Gap {
    Comma,
    CommaAndSpace,
    Space,
}

/// Each item has its words separated by one space. A semicolon or a line's end always ends one.
pub(super) fn split(text: &str) -> Result<Vec<String>, String> {
    let lists: Result<Vec<_>, _> = text.split([';', '\n']).map(split_line).collect();
    let items = lists?.concat();
    match items
        .iter()
        .find(|item| items.len() > 1 && !item.contains(['@', ' ']) && is_no_station(item))
    {
        Some(word) => Err(format!("{word:?} is no callsign; write {SPELLING}")),
        None => Ok(items),
    }
}

fn split_line(line: &str) -> Result<Vec<String>, String> {
    let (line, mut words) = (line.trim(), words(line).into_iter().peekable());
    let mut items: Vec<String> = Vec::new();
    while let Some((gap, mut item)) = words.next() {
        let (station, mut has_path) = (item.clone(), false);
        while let Some((_, word)) = words.next_if(|(_, word)| is_via(word) || is_option(word)) {
            item.extend([" ", &word]);
            if is_via(&word) {
                has_path = true;
                item.extend(words.next().map(|(_, first)| format!(" {first}")));
                while let Some((Gap::Comma, next)) = words.peek().cloned()
                    && !is_option(&next)
                    && !begins_a_path(words.clone())
                {
                    item.extend([" ", &next]);
                    words.next();
                }
            }
        }
        let next_gap = words.peek().map(|(gap, _)| *gap);
        let is_spaced = gap == Gap::Space || next_gap == Some(Gap::Space);
        let is_alone = items.is_empty() && next_gap.is_none();
        let is_stray =
            !is_alone && is_no_station(&station) || is_spaced && !is_plainly_a_station(&station);
        if is_stray && !station.contains('@') {
            return Err(format!("in {line:?}, {station:?} is no callsign; write {SPELLING}"));
        }
        if let Some((_, next)) = words.peek().cloned()
            && has_path
            && !is_no_station(&next)
            && !begins_a_path(words.clone())
        {
            return Err(format!(
                "in {line:?}, {next:?} could be a digipeater or another neighbour; put a comma \
                 and no space between digipeaters, and a semicolon before the next neighbour"
            ));
        }
        items.push(item);
    }
    Ok(items)
}

fn words(line: &str) -> Vec<(Gap, String)> {
    let mut words = Vec::new();
    for piece in line.split(',') {
        let mut gap =
            if piece.starts_with(char::is_whitespace) { Gap::CommaAndSpace } else { Gap::Comma };
        for word in split_items(piece) {
            words.push((gap, word));
            gap = Gap::Space;
        }
    }
    words
}

/// Whether the next word has a path of its own, which a digipeater cannot.
fn begins_a_path(mut words: impl Iterator<Item = (Gap, String)>) -> bool {
    words.next().is_some_and(|(_, word)| word.contains('@'))
        || words.next().is_some_and(|(_, word)| is_via(&word))
}

pub(super) fn is_via(word: &str) -> bool {
    ["via", "v"].contains(&&*word.to_lowercase())
}

fn is_option(word: &str) -> bool {
    word.contains('=') || fold(word) == "noack"
}

/// A known word, with or without a number after it, or a quantity such as `2` or `70cm`.
pub(super) fn is_no_station(word: &str) -> bool {
    let stem = word.trim_end_matches(|c: char| c.is_ascii_digit() || c == '-');
    let is_quantity = word.starts_with(|c: char| c.is_ascii_digit()) && !is_plainly_a_station(word);
    is_quantity || NOT_STATIONS.contains(&&*stem.to_lowercase())
}

/// It has an SSID, or the shape of an amateur's callsign: a prefix, a digit, and then a letter.
fn is_plainly_a_station(word: &str) -> bool {
    let has_letter = |part: &str| part.contains(|c: char| c.is_ascii_alphabetic());
    let mut digits = word.match_indices(|c: char| c.is_ascii_digit()).filter(|(at, _)| *at <= 3);
    word.contains('-')
        || digits.any(|(at, _)| {
            word.split_at_checked(at)
                .is_some_and(|(prefix, rest)| has_letter(prefix) && has_letter(rest))
        })
}
