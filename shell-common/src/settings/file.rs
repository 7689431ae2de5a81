//! Reads a TOML settings file.

use std::io::Read;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use crate::failure::Failure;
use crate::text::{decode, line_at};

const LARGEST_FILE: u64 = 1024 * 1024;

/// One `name = value`.
pub(super) struct Line {
    pub number: usize,
    pub name: String,
    pub text: String,
}

pub(super) fn read(path: &Path) -> Result<Vec<Line>, Failure> {
    let shown = path.display();
    let text =
        load(path).map_err(|why| Failure::settings(format!("cannot read {shown}: {why}")))?;
    parse(&text).map_err(|(line, why)| Failure::settings(format!("{shown} line {line}: {why}")))
}

fn load(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path);
    let read = file.and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? as u64 > LARGEST_FILE {
        return Err("it is larger than 1 MiB, so it is not a settings file".into());
    }
    Ok(decode(bytes)?.replace("\r\n", "\n").replace('\r', "\n"))
}

fn parse(text: &str) -> Result<Vec<Line>, (usize, String)> {
    let table = DeTable::parse(text).map_err(|error| {
        let number = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
        let line = text.lines().nth(number - 1).unwrap_or_default();
        (number, format!("{}{}", error.message(), advice(line)))
    })?;
    let mut lines = Vec::new();
    for (key, value) in table.get_ref() {
        let (number, name) = (line_at(text.as_bytes(), key.span().start), key.get_ref());
        let text = as_text(value.get_ref()).ok_or_else(|| {
            (number, format!("{name} is a section or a date; write each setting as name = value"))
        })?;
        lines.push(Line { number, name: name.to_string(), text });
    }
    lines.sort_by_key(|line| line.number);
    Ok(lines)
}

fn advice(line: &str) -> String {
    let Some((name, value)) = line.split_once('=') else { return String::new() };
    let (name, value) = (name.trim(), value.split('#').next().unwrap_or_default().trim());
    if line.contains(['“', '”', '‘', '’', '„']) {
        "; use straight quotes (\") in place of curly ones".into()
    } else if line.contains('\u{a0}') {
        "; the line has a no-break space, so type its spaces again".into()
    } else if name.to_lowercase().ends_with("pass") {
        "; put the password in 'single quotes'".into()
    } else if value.contains('\\') {
        "; put a path with \\ in 'single quotes'".into()
    } else if DeValue::parse(value).is_err() && !value.contains(['"', '\'', '[']) {
        format!("; write {name} = \"{value}\"")
    } else {
        String::new()
    }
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
            items.collect::<Option<Vec<_>>>()?.join(", ")
        }
        DeValue::Datetime(_) | DeValue::Table(_) => return None,
    })
}
