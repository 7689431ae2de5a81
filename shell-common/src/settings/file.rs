//! Reads a TOML settings file.

use std::path::Path;

use serde_json::Value;
use toml::de::{DeTable, DeValue};

use super::names::fold;
use crate::failure::Failure;
use crate::text::{line_at, read_file_lossily};

const NOT_UTF_8: &str = "the text is not UTF-8; save the file as UTF-8";

/// One `name = value`.
pub(super) struct Line {
    pub number: usize,
    pub name: String,
    pub text: String,
}

pub(super) fn read(path: &Path) -> Result<Vec<Line>, Failure> {
    read_with(path, parse)
}

/// The lines that give one setting, whatever is wrong with the rest.
pub(super) fn read_only(path: &Path, setting: &str) -> Result<Vec<Line>, Failure> {
    read_with(path, |text| {
        let gives_it = |line: &str| {
            let name = line.split(['=', ':']).next().unwrap_or_default();
            fold(name.trim().trim_matches(['"', '\''])) == fold(setting)
        };
        let lines: Vec<_> =
            text.lines().map(|line| if gives_it(line) { line } else { "" }).collect();
        parse(&lines.join("\n"))
    })
}

fn read_with(
    path: &Path,
    parse: impl Fn(&str) -> Result<Vec<Line>, (usize, String)>,
) -> Result<Vec<Line>, Failure> {
    let shown = path.display();
    let text = read_file_lossily(path)
        .map_err(|why| Failure::settings(format!("cannot read {shown}: {why}")))?;
    parse(&text).map_err(|(line, why)| Failure::settings(format!("{shown} line {line}: {why}")))
}

fn parse(text: &str) -> Result<Vec<Line>, (usize, String)> {
    let table = DeTable::parse(text).map_err(|error| {
        let number = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
        let line = text.lines().nth(number - 1).unwrap_or_default();
        match line.split('#').next().is_some_and(is_garbled) {
            true => (number, NOT_UTF_8.into()),
            false => (number, format!("{}{}", error.message(), advice(line))),
        }
    })?;
    let mut lines = Vec::new();
    for (key, value) in table.get_ref() {
        let (number, name) = (line_at(text.as_bytes(), key.span().start), key.get_ref());
        let refusal = || {
            let advice =
                "write each setting as name = value, and a table as [[radio]] or [[neighbour]]";
            (number, format!("{name} is a section or a date; {advice}"))
        };
        match value.get_ref() {
            // Each table has a line of its own, so that a mistake in it can be placed.
            DeValue::Array(items) if items.iter().any(|item| item.get_ref().is_table()) => {
                for item in items.iter() {
                    let number = line_at(text.as_bytes(), item.span().start);
                    let text = as_item(item.get_ref()).ok_or_else(refusal)?;
                    lines.push(Line { number, name: name.to_string(), text });
                }
            }
            value => {
                let text = as_text(value).ok_or_else(refusal)?;
                lines.push(Line { number, name: name.to_string(), text });
            }
        }
    }
    lines.sort_by_key(|line| line.number);
    match lines.iter().find(|line| is_garbled(&line.name) || is_garbled(&line.text)) {
        Some(line) => Err((line.number, NOT_UTF_8.into())),
        None => Ok(lines),
    }
}

/// A legacy code page does no harm in a comment, but which one it is cannot be known.
fn is_garbled(text: &str) -> bool {
    text.contains(char::REPLACEMENT_CHARACTER)
}

fn advice(line: &str) -> String {
    let Some((name, value)) = line.split_once('=') else { return String::new() };
    let (name, value) = (name.trim(), value.split('#').next().unwrap_or_default().trim());
    if line.contains(['“', '”', '‘', '’', '„']) {
        "; use straight quotes (\") in place of curly ones".into()
    } else if line.contains('\u{a0}') {
        "; the line has a no-break space, so type its spaces again".into()
    } else if line.to_lowercase().contains("pass") {
        "; put the password in 'single quotes'".into()
    } else if name.contains('.') && !name.contains('"') {
        format!("; write \"{name}\" = {value}")
    } else if value.contains('\\') {
        "; put a path with \\ in 'single quotes'".into()
    } else if DeValue::parse(value).is_err() && !value.contains(['"', '\'', '[']) {
        format!("; write {name} = \"{value}\"")
    } else {
        String::new()
    }
}

/// A table becomes a JSON object, in which an array is lines of text and a dotted key is one key.
fn as_item(item: &DeValue) -> Option<String> {
    let DeValue::Table(table) = item else { return as_text(item) };
    let mut object = serde_json::Map::new();
    for (key, value) in table {
        let field = match value.get_ref() {
            DeValue::Array(lines) => lines.iter().map(|line| as_text(line.get_ref())).collect(),
            DeValue::Table(parts) => {
                for (part, value) in parts {
                    let key = format!("{}.{}", key.get_ref(), part.get_ref());
                    object.insert(key, as_text(value.get_ref())?.into());
                }
                continue;
            }
            value => as_text(value).map(Value::String),
        };
        object.insert(key.get_ref().to_string(), field?);
    }
    Some(Value::Object(object).to_string())
}

/// A value as it would be written on the command line.
fn as_text(value: &DeValue) -> Option<String> {
    Some(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => {
            i128::from_str_radix(number.as_str(), number.radix()).ok()?.to_string()
        }
        DeValue::Float(number) => number.as_str().into(),
        DeValue::Boolean(switch) => switch.to_string(),
        DeValue::Array(items) => {
            let items = items.iter().map(|item| as_text(item.get_ref()));
            // A comma could also be inside an item.
            items.collect::<Option<Vec<_>>>()?.join("; ")
        }
        DeValue::Datetime(_) | DeValue::Table(_) => return None,
    })
}
