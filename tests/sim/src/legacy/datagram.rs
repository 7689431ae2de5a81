//! Version 7 records and their packets, as legacy nodes treat them: sent once, never answered,
//! and never refused for not matching their id.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};

use super::{Mail, id_of};
use crate::minutes;

const CHUNK: usize = 187;

pub struct Record {
    pub mail: Mail,
    pub link_source: Option<String>,
    /// Only a copy of a flood has it.
    pub hops_left: Option<u8>,
}

impl Record {
    pub fn packets(&self) -> Vec<Bytes> {
        let record = encode(self);
        let packet = |(index, chunk): (u16, &[u8])| {
            let mut packet = self.mail.id.as_bytes().to_vec();
            packet.put_u16_le(index);
            packet.put_u16_le(record.len().div_ceil(CHUNK) as u16);
            packet.put_u16_le(chunk.len() as u16);
            packet.put_slice(chunk);
            packet.into()
        };
        (0..).zip(record.chunks(CHUNK)).map(packet).collect()
    }
}

fn encode(Record { mail, link_source, hops_left }: &Record) -> Vec<u8> {
    let present = [
        (0, mail.salt.is_some()),
        (1, mail.ttl.is_some()),
        (3, mail.origin.is_some()),
        (4, link_source.is_some()),
        (5, hops_left.is_some()),
        (8, mail.piece.is_some()),
        (9, mail.stream.is_some()),
    ];
    let mut record = vec![7];
    record.put_u16_le(present.iter().map(|&(bit, set)| u16::from(set) << bit).sum());
    record.put_slice(mail.id.as_bytes());
    mail.salt.iter().for_each(|&salt| record.put_i64_le(salt));
    mail.ttl.iter().for_each(|&ttl| record.put_u32_le(ttl));
    for text in [Some(mail.destination.as_str()), mail.origin.as_deref(), link_source.as_deref()]
        .into_iter()
        .flatten()
    {
        record.put_u16_le(text.len() as u16);
        record.put_slice(text.as_bytes());
    }
    record.extend(hops_left);
    if let Some((whole, n, total)) = &mail.piece {
        record.put_slice(whole.as_bytes());
        record.put_u16_le(*n as u16);
        record.put_u16_le(*total as u16);
    }
    if let Some((id, number, gap)) = &mail.stream {
        record.put_u8(id.len() as u8);
        record.put_slice(id.as_bytes());
        record.put_u32_le(*number);
        record.put_u32_le(*gap);
    }
    record.put_u32_le(mail.payload.len() as u32);
    record.put_slice(&mail.payload);
    record
}

fn text(input: &mut &[u8], len: usize) -> Option<String> {
    String::from_utf8(input.split_off(..len)?.to_vec()).ok()
}

fn text8(input: &mut &[u8]) -> Option<String> {
    let len = input.try_get_u8().ok()?;
    text(input, len.into())
}

fn text16(input: &mut &[u8]) -> Option<String> {
    let len = input.try_get_u16_le().ok()?;
    text(input, len.into())
}

fn decode(mut record: &[u8]) -> Option<Record> {
    let input = &mut record;
    input.try_get_u8().ok().filter(|&version| version == 7)?;
    let flags = input.try_get_u16_le().ok()?;
    let has = |bit: u8| flags >> bit & 1 == 1;
    let mut mail = Mail { id: text(input, 7)?, ..Mail::default() };
    mail.salt = has(0).then(|| input.try_get_i64_le()).transpose().ok()?;
    mail.ttl = has(1).then(|| input.try_get_u32_le()).transpose().ok()?;
    mail.destination = text16(input)?;
    if has(3) {
        mail.origin = Some(text16(input)?);
    }
    let link_source = if has(4) { Some(text16(input)?) } else { None };
    let hops_left = has(5).then(|| input.try_get_u8()).transpose().ok()?;
    for _ in [6, 7].into_iter().filter(|&bit| has(bit)) {
        (0..input.try_get_u8().ok()?).try_for_each(|_| text8(input).map(drop))?;
    }
    if has(8) {
        let whole = text(input, 7)?;
        mail.piece =
            Some((whole, input.try_get_u16_le().ok()?.into(), input.try_get_u16_le().ok()?.into()));
    }
    if has(9) {
        mail.stream =
            Some((text8(input)?, input.try_get_u32_le().ok()?, input.try_get_u32_le().ok()?));
    }
    if has(2) {
        (0..2 * u32::from(input.try_get_u16_le().ok()?))
            .try_for_each(|_| text16(input).map(drop))?;
    }
    let len = input.try_get_u32_le().ok()?;
    mail.payload = Bytes::copy_from_slice(input.get(..len as usize)?);
    Some(Record { mail, link_source, hops_left })
}

struct Partial {
    began: Duration,
    count: u16,
    first_sender: IpAddr,
    is_mixed: bool,
    chunks: BTreeMap<u16, Vec<u8>>,
}

/// Keyed by id alone.
#[derive(Default)]
pub struct Reassembly(BTreeMap<String, Partial>);

impl Reassembly {
    pub fn take(&mut self, now: Duration, sender: IpAddr, mut packet: &[u8]) -> Option<Record> {
        let input = &mut packet;
        let id = text(input, 7)?;
        let (index, count) = (input.try_get_u16_le().ok()?, input.try_get_u16_le().ok()?);
        let len = input.try_get_u16_le().ok()?;
        let chunk = input.get(..len.into()).filter(|_| index < count)?;

        self.0.retain(|known, partial| {
            now - partial.began < minutes(2) && (*known != id || partial.count == count)
        });
        let fresh = Partial {
            began: now,
            count,
            first_sender: sender,
            is_mixed: false,
            chunks: BTreeMap::new(),
        };
        let partial = self.0.entry(id.clone()).or_insert(fresh);
        partial.is_mixed |= sender != partial.first_sender;
        partial.chunks.entry(index).or_insert_with(|| chunk.into());
        if partial.chunks.len() < count.into() {
            return None;
        }
        let Partial { chunks, is_mixed, .. } = self.0.remove(&id)?;
        let record = decode(&chunks.into_values().flatten().collect::<Vec<u8>>())?;
        // The real node would take what two senders' copies make between them. Neither sender can
        // prevent that, so here it is lost, like any damaged datagram for a legacy node.
        (!is_mixed || id_of(record.mail.salt, &record.mail.payload) == id).then_some(record)
    }
}
