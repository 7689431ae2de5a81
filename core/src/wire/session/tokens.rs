//! The pieces that lines are made of.

use core::str::FromStr;

use nom::Parser;
use nom::bytes::complete::take_till1;
use nom::character::complete::{char, digit1};
use nom::combinator::{all_consuming, map_res, rest, verify};
use nom::sequence::separated_pair;

type Failure<'a> = nom::error::Error<&'a str>;

/// `key=value`, split at the first `=`, with neither side empty.
pub(super) fn field(token: &str) -> Option<(&str, &str)> {
    let key = take_till1::<_, _, Failure>(|c| c == '=');
    let value = verify(rest, |value: &str| !value.is_empty());
    separated_pair(key, char('='), value).parse(token).ok().map(|(_, pair)| pair)
}

/// The well-formed fields of `text`, for lines that ignore the rest.
pub(super) fn fields(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split(' ').filter_map(field)
}

/// Decimal digits and nothing else.
pub(super) fn number<T: FromStr>(text: &str) -> Option<T> {
    let digits = map_res(digit1::<_, Failure>, str::parse);
    all_consuming(digits).parse(text).ok().map(|(_, number)| number)
}

/// The first word and what follows its space.
pub(super) fn first_word(text: &str) -> (&str, &str) {
    text.split_once(' ').unwrap_or((text, ""))
}

/// A word that is safe to repeat in an answer.
pub(super) fn printable(word: &str) -> Option<&str> {
    let safe = (1..=64).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_graphic());
    safe.then_some(word)
}
