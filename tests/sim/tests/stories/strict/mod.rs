//! Legacy nodes of both dialects, with none of our own code's leniency. They share no parser
//! with the core, and give an `Err` wherever the real program would fail or hang up.

mod classic;
mod exchange;

use std::collections::BTreeMap;
use std::time::Duration;

use dapps_core::MessageId;
use dapps_sim::{Network, StationId, seconds};

pub use self::classic::Classic;
pub use self::exchange::Exchange;

pub type Outcome<T = ()> = Result<T, String>;

const PROMPT: &str = "DAPPSv1>";
const SILENCE: Duration = seconds(180);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Letter {
    pub destination: String,
    pub origin: Option<String>,
    pub salt: i64,
    pub payload: Vec<u8>,
}

impl Letter {
    pub fn new(from: &str, to: &str, payload: impl AsRef<[u8]>) -> Self {
        let (destination, origin) = (format!("chat@{to}"), Some(from.into()));
        Self { destination, origin, salt: 1_797_000_000_000, payload: payload.as_ref().into() }
    }

    fn id(&self) -> String {
        MessageId::of(Some(self.salt), &self.payload).to_string()
    }

    fn header(&self) -> String {
        let Self { destination, salt, payload, origin } = self;
        let origin = origin.as_ref().map(|origin| format!(" src={origin}")).unwrap_or_default();
        format!("{} len={} fmt=p dst={destination} s={salt}{origin}", self.id(), payload.len())
    }

    fn data(&self) -> Vec<u8> {
        [format!("data {}\n", self.id()).as_bytes(), &self.payload].concat()
    }
}

pub fn payloads(letters: &[Letter]) -> Vec<&[u8]> {
    letters.iter().map(|letter| &letter.payload[..]).collect()
}

struct Header {
    id: String,
    fields: BTreeMap<String, String>,
}

impl Header {
    fn parse(text: &str) -> Outcome<Self> {
        let mut tokens = text.split(' ');
        let id = tokens.next().unwrap_or_default().into();
        let field = |token: &str| match token.split_once('=') {
            Some((key, value)) if !key.is_empty() && !value.is_empty() => {
                Ok((key.into(), value.into()))
            }
            _ => Err(format!("bad token {token:?} in {text:?}")),
        };
        let header = Self { id, fields: tokens.map(field).collect::<Outcome<_>>()? };
        let has = |key| header.fields.contains_key(key);
        let valid = has("len")
            && has("dst")
            && has("clen") == header.is_deflated()
            && header.fields.get("fmt").is_none_or(|format| format == "p" || format == "d")
            && has("mid") == has("frag")
            && has("sid") == has("sn")
            && has("sid") == has("gt")
            && header.fields.get("ttl").is_none_or(|ttl| ttl.parse::<i32>().is_ok_and(|n| n > 0));
        if valid { Ok(header) } else { Err(format!("invalid header {text:?}")) }
    }

    fn is_deflated(&self) -> bool {
        self.fields.get("fmt").is_some_and(|format| format == "d")
    }

    fn size(&self, key: &str) -> usize {
        self.fields[key].parse().expect("a size in digits")
    }

    fn wire_len(&self) -> usize {
        self.size(if self.is_deflated() { "clen" } else { "len" })
    }

    fn open(&self, wire: Vec<u8>) -> Outcome<Letter> {
        self.check(match self.is_deflated() {
            true => miniz_oxide::inflate::decompress_to_vec(&wire).map_err(|e| e.to_string())?,
            false => wire,
        })
    }

    fn check(&self, payload: Vec<u8>) -> Outcome<Letter> {
        let letter = Letter {
            destination: self.fields["dst"].clone(),
            origin: self.fields.get("src").cloned(),
            salt: self.fields["s"].parse().expect("a signed salt"),
            payload,
        };
        let sound = letter.payload.len() == self.size("len") && letter.id() == self.id;
        if sound { Ok(letter) } else { Err(format!("{} does not match its payload", self.id)) }
    }
}

/// A terminal's end of a link.
struct Wire<'a>(&'a mut Network, StationId);

impl Wire<'_> {
    fn byte(&mut self, patience: Duration) -> Outcome<u8> {
        self.0.read_byte(self.1, patience).ok_or_else(|| "silence, or a hang-up".into())
    }

    fn bytes(&mut self, count: usize) -> Outcome<Vec<u8>> {
        (0..count).map(|_| self.byte(SILENCE)).collect()
    }

    /// No reader of either dialect copes with all of CR, CR LF and blank lines, so none may come.
    fn line(&mut self, patience: Duration) -> Outcome<String> {
        let mut line = Vec::new();
        loop {
            match self.byte(patience)? {
                b'\r' => return Err("a CR came".into()),
                b'\n' if line.is_empty() => return Err("a blank line came".into()),
                b'\n' => return String::from_utf8(line).map_err(|error| error.to_string()),
                byte => line.push(byte),
            }
        }
    }

    fn expect(&mut self, wanted: &str) -> Outcome {
        let line = self.line(SILENCE)?;
        if line == wanted { Ok(()) } else { Err(format!("{line:?} came for {wanted:?}")) }
    }

    fn say(&mut self, line: impl AsRef<str>) {
        self.write(format!("{}\n", line.as_ref()));
    }

    fn write(&mut self, bytes: impl AsRef<[u8]>) {
        if self.0.is_linked(self.1) {
            self.0.say(self.1, bytes);
        }
    }

    /// The lines up to `end`.
    fn listing(&mut self, question: &str) -> Outcome<Vec<String>> {
        self.say(question);
        let mut lines = Vec::new();
        loop {
            match self.line(SILENCE)? {
                line if line == "end" => return Ok(lines),
                line => lines.push(line),
            }
        }
    }

    /// Lets its last words out, ends the link and forgets what it has not read.
    fn close(&mut self) {
        self.0.run_for(seconds(3));
        if self.0.is_linked(self.1) {
            self.0.hang_up(self.1);
        }
        while self.byte(Duration::ZERO).is_ok() {}
    }
}
