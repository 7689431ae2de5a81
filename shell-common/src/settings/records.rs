//! Lists whose items have several fields, and which the dashboard can add to.

use serde_json::{Map, Value};

use super::forms::{Form, Switch, Text, split_items};
use super::names::{fold, suggestion};

/// An item of such a list. It is written in one word, or as a table of its fields.
pub(crate) trait Record: Clone {
    /// The setting that lists them.
    const LIST: &'static str;
    /// One that ends in a dot stands for every key that begins so.
    const FIELDS: &'static [&'static str];

    /// Two items with the same key are the same thing.
    fn key(&self) -> String;
    fn from_word(text: &str) -> Result<Self, String>;
    /// `None` if one word cannot say it all.
    fn to_word(&self) -> Option<String>;
    fn from_table(table: &Table) -> Result<Self, String>;
    /// Null for a field that is at its default.
    fn to_table(&self) -> Value;

    /// Cuts a list into what `from_word` reads.
    fn split(text: &str) -> Result<Vec<String>, String> {
        Ok(split_items(text))
    }

    /// As it may be shown.
    fn without_secrets(&self) -> Self {
        self.clone()
    }

    /// Reads a request's body, passing over keys that are not fields.
    fn from_json(object: &Map<String, Value>) -> Result<Self, String> {
        Self::from_table(&Table(object))
    }
}

/// Fields by name, in any spelling.
pub(crate) struct Table<'a>(pub &'a Map<String, Value>);

impl Table<'_> {
    pub(super) fn get<T>(&self, name: &str, form: impl Form<T>) -> Result<Option<T>, String> {
        let found = self.0.iter().find(|(key, _)| fold(key) == fold(name));
        let text = found.map(|(_, value)| as_text(value, "\n")).filter(|text| !text.is_empty());
        text.map(|text| form.parse(&text).map_err(|why| format!("{name}: {why}"))).transpose()
    }

    pub(super) fn required<T>(&self, name: &str, form: impl Form<T>) -> Result<T, String> {
        self.get(name, form)?.ok_or_else(|| format!("{name} is missing"))
    }

    pub fn text(&self, name: &str) -> Result<Option<String>, String> {
        self.get(name, Text)
    }

    pub fn is_on(&self, name: &str) -> Result<bool, String> {
        Ok(self.get(name, Switch)? == Some(true))
    }

    /// The keys that have a dot in them, with their values.
    pub(super) fn dotted(&self) -> impl Iterator<Item = (&str, String)> {
        let dotted = self.0.iter().filter(|(key, _)| key.contains('.'));
        dotted.map(|(key, value)| (key.as_str(), as_text(value, "")))
    }
}

/// A JSON value as it would be typed.
pub(crate) fn as_text(value: &Value, separator: &str) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.trim().into(),
        Value::Array(items) => {
            items.iter().map(|item| as_text(item, separator)).collect::<Vec<_>>().join(separator)
        }
        // Some programs write every number with a point.
        Value::Number(number) => number.to_string().trim_end_matches(".0").into(),
        other => other.to_string(),
    }
}

/// Whether a key and its value say, in any spelling, that the switch `name` is to be off.
pub(crate) fn turns_off(name: &str, key: &str, value: &Value) -> bool {
    fold(key) == fold(name) && Switch.parse(&as_text(value, "")) == Ok(false)
}

/// Words and JSON objects, in any order.
pub(super) struct Records;

impl<R: Record> Form<Vec<R>> for Records {
    fn parse(&self, mut text: &str) -> Result<Vec<R>, String> {
        let mut records = Vec::new();
        loop {
            let (words, rest) = text.split_at(text.find('{').unwrap_or(text.len()));
            for word in R::split(words)? {
                records.push(R::from_word(&word)?);
            }
            let mut objects = serde_json::Deserializer::from_str(rest).into_iter();
            let Some(object) = objects.next() else { return Ok(records) };
            records.push(read_strictly(&object.map_err(|why| why.to_string())?)?);
            text = rest.get(objects.byte_offset()..).unwrap_or_default();
        }
    }

    fn show(&self, records: &Vec<R>) -> Value {
        records.iter().map(|record| show(&record.without_secrets())).collect()
    }
}

pub(super) fn show(record: &impl Record) -> Value {
    record.to_word().map(Value::String).unwrap_or_else(|| {
        let mut table = record.to_table();
        if let Value::Object(fields) = &mut table {
            fields.retain(|_, value| !value.is_null());
        }
        table
    })
}

pub(super) fn is_field<R: Record>(key: &str) -> bool {
    let stem = key.split_inclusive('.').next().unwrap_or(key);
    R::FIELDS.iter().any(|field| fold(field) == fold(stem))
}

pub(super) fn read_strictly<R: Record>(object: &Map<String, Value>) -> Result<R, String> {
    match object.keys().find(|key| !is_field::<R>(key)) {
        Some(key) => Err(format!(
            "there is no field {key:?}{} (in a file, plain settings go above the first table)",
            suggestion(R::FIELDS.iter().copied().filter(|field| !field.ends_with('.')), key)
        )),
        None => R::from_json(object),
    }
}
