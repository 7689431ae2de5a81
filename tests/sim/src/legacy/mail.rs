//! A message, and its header in the text protocol.

use std::collections::BTreeMap;
use std::fmt;

use bytes::Bytes;
use sha1::{Digest, Sha1};

use crate::letter::Stamp;

#[derive(Clone, Debug, Default)]
pub struct Mail {
    pub id: String,
    pub salt: Option<i64>,
    pub destination: String,
    pub ttl: Option<u32>,
    pub origin: Option<String>,
    /// The whole message's id, this piece's number from 1, and the number of pieces.
    pub piece: Option<(String, u32, u32)>,
    /// The stream, the number in it, and the gap timeout.
    pub stream: Option<(String, u32, u32)>,
    pub payload: Bytes,
}

/// A message whose payload has not come yet.
#[derive(Clone)]
pub struct Offer {
    pub mail: Mail,
    pub len: usize,
    /// The payload's size on the wire, if it is deflated.
    pub deflated: Option<usize>,
}

pub fn id_of(salt: Option<i64>, payload: &[u8]) -> String {
    let mut hash = Sha1::new();
    salt.iter().for_each(|salt| hash.update(salt.to_le_bytes()));
    let digest = hash.chain_update(payload).finalize();
    format!("{:07x}", u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]) >> 4)
}

impl Mail {
    pub fn station(&self) -> &str {
        self.destination.rsplit('@').next().unwrap_or_default()
    }

    /// The line that begins with `verb`.
    pub fn header(&self, verb: &str) -> String {
        let Self { id, destination, payload, .. } = self;
        let mut line = format!("{verb} {id} len={} fmt=p dst={destination}", payload.len());
        line.extend(self.salt.map(|salt| format!(" s={salt}")));
        line.extend(self.ttl.map(|ttl| format!(" ttl={ttl}")));
        line.extend(self.origin.iter().map(|origin| format!(" src={origin}")));
        line.extend(self.piece.iter().map(|(id, n, of)| format!(" mid={id} frag={n}/{of}")));
        line.extend(self.stream.iter().map(|(id, n, gap)| format!(" sid={id} sn={n} gt={gap}")));
        line
    }
}

impl fmt::Display for Mail {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} for {}", self.id, self.destination)?;
        Stamp::ending(&self.payload).map_or(Ok(()), |stamp| write!(f, " [{stamp}]"))
    }
}

impl Offer {
    /// Reads what follows the verb.
    pub fn parse(text: &str) -> Option<Self> {
        let mut tokens = text.split(' ');
        let id = tokens.next().filter(|id| !id.is_empty())?;
        let fields: BTreeMap<&str, &str> = tokens
            .map(|token| {
                token.split_once('=').filter(|(key, value)| !key.is_empty() && !value.is_empty())
            })
            .collect::<Option<_>>()?;
        let get = |key| fields.get(key).copied();
        let deflated = match (get("fmt").unwrap_or("p"), get("clen")) {
            ("p", None) => None,
            ("d", Some(len)) => Some(len.parse().ok()?),
            _ => return None,
        };
        let piece = match (get("mid"), get("frag").map(|frag| frag.split_once('/'))) {
            (None, None) => None,
            (Some(id), Some(Some((n, of)))) => {
                let piece = (id.into(), n.parse().ok()?, of.parse().ok()?);
                Some(Some(piece).filter(|&(_, n, of)| of >= 2 && (1..=of).contains(&n))?)
            }
            _ => return None,
        };
        let stream = match (get("sid"), get("sn"), get("gt")) {
            (None, None, None) => None,
            (Some(id), Some(n), Some(gap)) => Some((id.into(), n.parse().ok()?, gap.parse().ok()?)),
            _ => return None,
        };
        let ttl: Option<u32> = get("ttl").map(str::parse).transpose().ok()?;
        if ttl.is_some_and(|ttl| !(1..1 << 31).contains(&ttl)) {
            return None;
        }
        let mail = Mail {
            id: id.into(),
            salt: get("s").map(str::parse).transpose().ok()?,
            destination: get("dst")?.into(),
            ttl,
            origin: get("src").map(Into::into),
            piece,
            stream,
            payload: Bytes::new(),
        };
        Some(Self { mail, len: get("len")?.parse().ok()?, deflated })
    }

    pub fn wire_len(&self) -> usize {
        self.deflated.unwrap_or(self.len)
    }

    /// The message, if `wire` decodes to what its id says.
    pub fn complete(self, wire: Vec<u8>) -> Option<Mail> {
        let payload = match self.deflated {
            Some(_) => miniz_oxide::inflate::decompress_to_vec(&wire).ok()?,
            None => wire,
        };
        (payload.len() == self.len && id_of(self.mail.salt, &payload) == self.mail.id)
            .then(|| Mail { payload: payload.into(), ..self.mail })
    }
}
