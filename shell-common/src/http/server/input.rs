//! Reads JSON bodies and query strings. Keys ignore case, and an error names the key.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use axum::body::HttpBody;
use axum::extract::Request;
use axum::http::{StatusCode, Uri};
use futures_lite::StreamExt;
use serde::de::{Deserialize, DeserializeOwned, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::budget::{ALLOWANCE, Lease};
use super::headers::is_json;
use super::reply::Problem;
use super::site::Site;
use super::stall::STALL_LIMIT;

const TOO_LARGE: &str = "the body is larger than 64 KiB";

const MOST_KEYS: usize = 256;

/// Room for any body but a message's payload.
pub(crate) const SMALL_BODY: usize = ALLOWANCE;

/// The keys of an object or a query, with their values as text. Nulls are left out.
pub(crate) struct Fields(Vec<(String, Field)>);

enum Field {
    Text(String),
    /// A JSON number or boolean, as it was written.
    Literal(String),
    Nested,
}

impl Fields {
    pub fn from_query(uri: &Uri) -> Self {
        Self::from_pairs(uri.query().unwrap_or_default().as_bytes())
    }

    /// The body of a plain HTML form.
    pub async fn from_form(site: &Site, request: Request) -> Result<Self, Problem> {
        let body = read_body(site, request, SMALL_BODY).await?;
        Ok(Self::from_pairs(&body.ok_or_else(|| too_large(TOO_LARGE))?.0))
    }

    fn from_pairs(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded);
        let given = pairs.filter(|(_, value)| !value.is_empty()).take(MOST_KEYS);
        Self(given.map(|(key, value)| (key.into(), Field::Text(value.into()))).collect())
    }

    pub async fn from_small_json(site: &Site, request: Request) -> Result<Self, Problem> {
        Ok(read_json(site, request, SMALL_BODY, TOO_LARGE).await?.0)
    }

    /// `too_large` names the limit that a body of more than `limit` bytes has passed. Keep the
    /// lease for as long as anything large that is made from the body.
    pub async fn from_json(
        site: &Site,
        request: Request,
        limit: usize,
        too_large: impl Display,
    ) -> Result<(Self, Lease), Problem> {
        read_json(site, request, limit, too_large).await
    }

    fn all<'a>(&'a self, key: &str) -> impl Iterator<Item = &'a Field> {
        let named = self.0.iter().filter(move |(name, _)| name.trim().eq_ignore_ascii_case(key));
        named.map(|(_, field)| field)
    }

    /// Every value of a key that may repeat.
    pub fn texts(&self, key: &str) -> Vec<String> {
        let text =
            |field: &Field| if let Field::Text(text) = field { Some(text.clone()) } else { None };
        self.all(key).filter_map(text).collect()
    }

    pub fn text(&self, key: &str) -> Result<Option<&str>, Problem> {
        match self.all(key).last() {
            Some(Field::Text(text)) => Ok(Some(text)),
            Some(_) => Err(Problem::bad_request(format!("{key} must be a string"))),
            None => Ok(None),
        }
    }

    /// Text or a number, trimmed, unless it is blank.
    pub fn word(&self, key: &str) -> Option<&str> {
        match self.all(key).last()? {
            Field::Text(text) | Field::Literal(text) => {
                Some(text.trim()).filter(|it| !it.is_empty())
            }
            Field::Nested => None,
        }
    }

    pub fn name<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>, Problem> {
        let name = self.text(key)?.map(str::parse).transpose();
        name.map_err(|why| Problem::bad_request(format!("{key}: {why}")))
    }

    pub fn required<T: FromStr<Err: Display>>(&self, key: &str) -> Result<T, Problem> {
        self.name(key)?.ok_or_else(|| Problem::bad_request(format!("{key} is missing")))
    }

    pub fn number<T>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>, Problem>
    where
        T: FromStr + PartialOrd + Display,
    {
        // The end of a range that is only as far as its type reaches would tell nobody anything.
        let is_endless = range.end().to_string().len() >= u32::MAX.to_string().len();
        let rule = match is_endless {
            true => format!("a whole number, {} or more", range.start()),
            false => format!("a whole number from {} to {}", range.start(), range.end()),
        };
        self.parsed(key, &rule, |text| whole(text).filter(|number| range.contains(number)))
    }

    pub fn seconds(&self, key: &str) -> Result<Option<u64>, Problem> {
        self.parsed(key, "a whole number of seconds, with no unit", whole)
    }

    pub fn switch(&self, key: &str) -> Result<Option<bool>, Problem> {
        self.parsed(key, "true or false", |text| text.to_lowercase().parse().ok())
    }

    /// Text, a number or a boolean, as it was written.
    pub fn single(&self, key: &str) -> Result<Option<&str>, Problem> {
        match self.all(key).last() {
            Some(Field::Text(text) | Field::Literal(text)) => Ok(Some(text)),
            Some(Field::Nested) => Err(Problem::bad_request(format!(
                "{key} must be one value, not a list or an object"
            ))),
            None => Ok(None),
        }
    }

    /// A number or a boolean, which may be in quotes.
    fn parsed<T>(
        &self,
        key: &str,
        rule: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, Problem> {
        let read = |text: &str| {
            let refusal =
                || Problem::bad_request(format!("{key} must be {rule}, not \"{text:.40}\""));
            parse(text.trim()).ok_or_else(refusal)
        };
        self.single(key)?.map(read).transpose()
    }
}

fn whole<T: FromStr>(text: &str) -> Option<T> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

/// Builds no tree, since a large body of tiny arrays would take many times its size.
impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Fields {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while self.0.len() < MOST_KEYS {
            let Some((key, raw)) = map.next_entry::<String, &RawValue>()? else { return Ok(self) };
            let field = match raw.get().as_bytes() {
                b"null" => continue,
                [b'"', ..] => {
                    Field::Text(serde_json::from_str(raw.get()).map_err(serde::de::Error::custom)?)
                }
                [b'[' | b'{', ..] => Field::Nested,
                _ => Field::Literal(raw.get().into()),
            };
            self.0.push((key, field));
        }
        match map.next_key::<IgnoredAny>()? {
            Some(_) => Err(serde::de::Error::custom(format!("more than {MOST_KEYS} keys"))),
            None => Ok(self),
        }
    }
}

/// A small JSON object, whole.
pub(crate) async fn object(site: &Site, request: Request) -> Result<Map<String, Value>, Problem> {
    Ok(read_json(site, request, SMALL_BODY, TOO_LARGE).await?.0)
}

async fn read_json<T: DeserializeOwned>(
    site: &Site,
    request: Request,
    limit: usize,
    limit_name: impl Display,
) -> Result<(T, Lease), Problem> {
    if !is_json(request.headers()) {
        let advice = "the body needs Content-Type: application/json";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, advice));
    }
    let (body, lease) =
        read_body(site, request, limit).await?.ok_or_else(|| too_large(limit_name))?;
    let unreadable = |why| Problem::bad_request(format!("the body is not valid JSON: {why}"));
    let body = crate::text::decode(body).map_err(unreadable)?;
    let value =
        serde_json::from_str(&body).map_err(|error| match body.trim_start().chars().next() {
            None => Problem::bad_request("the body is empty, and must be a JSON object"),
            Some('{') => unreadable(error.to_string()),
            Some(first) => Problem::bad_request(format!(
                "the body is not valid JSON for this route: expected an object, which begins with {{, \
                 not {first}"
            )),
        })?;
    Ok((value, lease))
}

fn too_large(why: impl Display) -> Problem {
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, why)
}

/// `None` if it is longer than `limit`.
async fn read_body(
    site: &Site,
    request: Request,
    limit: usize,
) -> Result<Option<(Vec<u8>, Lease)>, Problem> {
    let announced = request.body().size_hint().exact();
    if announced.is_some_and(|length| length > limit as u64) {
        return Ok(None);
    }
    let mut chunks = request.into_body().into_data_stream();
    let (mut body, mut lease) = (Vec::new(), site.budget.allowance());
    let stalled = || Problem::new(StatusCode::REQUEST_TIMEOUT, "the body stopped arriving");
    while let Some(chunk) =
        site.tasks.timeout(STALL_LIMIT, chunks.next()).await.ok_or_else(stalled)?
    {
        let chunk =
            chunk.map_err(|why| Problem::bad_request(format!("the body was cut short: {why}")))?;
        if body.len() + chunk.len() > limit {
            return Ok(None);
        }
        // All that it may need is taken at once, or two bodies could wait for each other.
        if !lease.covers(body.len() + chunk.len()) {
            let most = announced.map_or(limit, |length| length as usize);
            lease = site.budget.lease(&site.tasks, most).await?;
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some((body, lease)))
}
