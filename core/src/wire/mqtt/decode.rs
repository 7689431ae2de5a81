//! From a client's bytes to packets. Whatever the standard forbids is an error.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use nom::Parser;
use nom::bytes::complete::take;
use nom::combinator::cond;
use nom::number::complete::{be_u8, be_u16};

use super::fields::{Parsed, binary, packet_id, partial_varint, require, text, varint};
use super::properties::{
    IN_CONNECT, IN_DISCONNECT, IN_HANDSHAKE, IN_PUBLISH, IN_SUBSCRIBE, IN_UNSUBSCRIBE, IN_WILL,
    MessageProperties, Properties,
};
use super::{
    Connect, Error, Filter, Handshake, Inbound, Publish, Qos, Reason, RetainHandling, Version,
    Will, topic,
};

const MAX_FILTERS: usize = 1024;

const PUBLISH_REASONS: &[u8] = &[0x00, 0x10, 0x80, 0x83, 0x87, 0x90, 0x91, 0x97, 0x99];
const RELEASE_REASONS: &[u8] = &[0x00, 0x92];
const DISCONNECT_REASONS: &[u8] =
    &[0x00, 0x04, 0x80, 0x81, 0x82, 0x83, 0x90, 0x93, 0x94, 0x95, 0x96, 0x97, 0x98, 0x99];

/// The whole length of the packet that `input` begins, known from its first five bytes at most.
pub(crate) fn frame_length(input: &[u8], limit: usize) -> Result<Option<usize>, Error> {
    let Some((_, after_type)) = input.split_first() else { return Ok(None) };
    let Some((remaining, width)) = partial_varint(after_type)? else { return Ok(None) };
    let length = 1 + width + remaining as usize;
    require(length <= limit, Error::TooLarge { length, limit })?;
    Ok(Some(length))
}

pub(crate) fn starts_connect(input: &[u8]) -> bool {
    input.first() == Some(&0x10)
}

pub(crate) fn starts_publish(input: &[u8]) -> bool {
    input.first().is_some_and(|first| first >> 4 == 3)
}

pub(crate) fn starts_resent_publish(input: &[u8]) -> bool {
    input.first().is_some_and(|first| first & 0xF8 == 0x38)
}

/// The PUBLISH that `input` begins, without its properties and payload, if that much is here.
pub(crate) fn peek_publish(input: &[u8]) -> Option<Publish> {
    let (&flags, after_type) = input.split_first().filter(|_| starts_publish(input))?;
    let (_, width) = partial_varint(after_type).ok()??;
    publish_head(after_type.get(width..)?, flags).ok().map(|(_, head)| head)
}

/// The version that a CONNECT asks for, in which even its own faults are answered.
pub(crate) fn connect_version(frame: &[u8]) -> Result<Version, Error> {
    require(starts_connect(frame), Error::NotMqtt)?;
    let (body, _) = fixed_header(frame, Version::V311).map_err(cause)?;
    protocol(body).map(|(_, (version, _))| version).map_err(cause)
}

/// Reads exactly one packet. A payload shares `frame`'s memory.
pub(crate) fn decode(frame: &Bytes, version: Version) -> Result<Inbound, Error> {
    let (rest, packet) = packet(frame, version).map_err(cause)?;
    require(rest.is_empty(), Error::Malformed("there are bytes after the last field"))?;
    Ok(packet)
}

fn cause(error: nom::Err<Error>) -> Error {
    match error {
        nom::Err::Error(error) | nom::Err::Failure(error) => error,
        nom::Err::Incomplete(_) => Error::Malformed("a field runs past the end"),
    }
}

fn fixed_header(frame: &[u8], version: Version) -> Parsed<'_, u8> {
    let (input, first) = be_u8(frame)?;
    let (length, width) = partial_varint(input)?.ok_or(Error::Malformed("there is no length"))?;
    if version == Version::V5 {
        varint(input)?;
    }
    let (body, _) = take(width)(input)?;
    require(body.len() == length as usize, Error::Malformed("the length is wrong"))?;
    Ok((body, first))
}

fn packet(frame: &Bytes, version: Version) -> Parsed<'_, Inbound> {
    let (body, first) = fixed_header(frame, version)?;
    let first = match (version, first) {
        // MQTT 3.1 marks these as duplicates when it repeats them.
        (Version::V31, 0x6A | 0x8A | 0xAA) => first & !0x08,
        _ => first,
    };
    match first {
        0x10 => connect(body),
        0x30..=0x3F => publish(body, first, frame, version),
        0x40 => handshake(body, Handshake::Ack, version),
        0x50 => handshake(body, Handshake::Received, version),
        0x62 => handshake(body, Handshake::Release, version),
        0x70 => handshake(body, Handshake::Complete, version),
        0x82 => subscribe(body, version),
        0xA2 => unsubscribe(body, version),
        0xC0 => Ok((body, Inbound::Ping)),
        0xE0 => disconnect(body, version),
        0x20 | 0x90 | 0xB0 | 0xD0 => Err(Error::Protocol("only a server sends that").into()),
        0xF0 => Err(Error::Protocol("no authentication method was agreed").into()),
        _ => Err(Error::Malformed("the packet type or its flags are reserved").into()),
    }
}

fn qos(bits: u8) -> Result<Qos, Error> {
    match bits & 3 {
        0 => Ok(Qos::AtMostOnce),
        1 => Ok(Qos::AtLeastOnce),
        2 => Ok(Qos::ExactlyOnce),
        _ => Err(Error::Malformed("the QoS is 3")),
    }
}

fn protocol(input: &[u8]) -> Parsed<'_, (Version, bool)> {
    let (rest, (name, level)) = (binary, be_u8).parse(input)?;
    let version = match (&*name, level) {
        (b"MQIsdp", 3 | 0x83) => Version::V31,
        (b"MQTT", 4 | 0x84) => Version::V311,
        (b"MQTT", 5) => Version::V5,
        (b"MQTT" | b"MQIsdp", _) => return Err(Error::UnsupportedVersion(level).into()),
        _ => return Err(Error::NotMqtt.into()),
    };
    Ok((rest, (version, level & 0x80 != 0)))
}

fn connect(input: &[u8]) -> Parsed<'_, Inbound> {
    let (input, ((version, bridge), flags, keep_alive)) = (protocol, be_u8, be_u16).parse(input)?;
    let [reserved, clean_start, has_password, has_username] =
        [0x01, 0x02, 0x40, 0x80].map(|bit| flags & bit != 0);
    require(!reserved, Error::Malformed("the reserved CONNECT flag is set"))?;
    require(
        version == Version::V5 || has_username || !has_password,
        Error::Malformed("there is a password but no user name"),
    )?;
    let (input, properties) = Properties::parse(input, version, IN_CONNECT)?;
    let (input, client_id) = text(input)?;
    let (input, will) = will(input, flags, version)?;
    let (rest, (username, password)) =
        (cond(has_username, text), cond(has_password, binary)).parse(input)?;
    let implied_expiry = if version == Version::V5 || clean_start { 0 } else { u32::MAX };
    let connect = Connect {
        version,
        bridge,
        client_id,
        clean_start,
        keep_alive,
        session_expiry: properties.session_expiry.unwrap_or(implied_expiry),
        receive_maximum: properties.receive_maximum.unwrap_or(u16::MAX),
        max_packet_size: properties.max_packet_size,
        topic_alias_maximum: properties.topic_alias_maximum.unwrap_or(0),
        wants_problem_text: properties.wants_problem_text.unwrap_or(true),
        authentication_method: properties.authentication_method,
        will,
        username,
        password,
    };
    Ok((rest, Inbound::Connect(Box::new(connect))))
}

fn will(input: &[u8], flags: u8, version: Version) -> Parsed<'_, Option<Will>> {
    if flags & 0x04 == 0 {
        require(flags & 0x38 == 0, Error::Malformed("there are will flags but no will"))?;
        return Ok((input, None));
    }
    let (input, properties) = Properties::parse(input, version, IN_WILL)?;
    let (rest, (topic, payload)) = (text, binary).parse(input)?;
    require(topic::is_name(&topic), Error::TopicName)?;
    let publish = Publish {
        topic,
        alias: None,
        qos: qos(flags >> 3)?,
        id: 0,
        duplicate: false,
        retain: flags & 0x20 != 0,
        properties: properties.message,
        payload,
    };
    Ok((rest, Some(Will { delay: properties.will_delay.unwrap_or(0), publish })))
}

/// The fields of a PUBLISH up to its packet id.
fn publish_head(input: &[u8], flags: u8) -> Parsed<'_, Publish> {
    let (qos, duplicate) = (qos(flags >> 1)?, flags & 0x08 != 0);
    let has_id = qos != Qos::AtMostOnce;
    require(has_id || !duplicate, Error::Malformed("QoS 0 is marked as a duplicate"))?;
    let (rest, (topic, id)) = (text, cond(has_id, packet_id)).parse(input)?;
    let head = Publish {
        topic,
        alias: None,
        qos,
        id: id.unwrap_or(0),
        duplicate,
        retain: flags & 0x01 != 0,
        properties: MessageProperties::default(),
        payload: Bytes::new(),
    };
    Ok((rest, head))
}

fn publish<'a>(input: &'a [u8], flags: u8, frame: &Bytes, version: Version) -> Parsed<'a, Inbound> {
    let (input, head) = publish_head(input, flags)?;
    let (payload, properties) = Properties::parse(input, version, IN_PUBLISH)?;
    let (alias, topic) = (properties.topic_alias, &head.topic);
    require(!topic.is_empty() || alias.is_some(), Error::Protocol("there is no topic or alias"))?;
    require(!topic::has_wildcard(topic), Error::TopicName)?;
    let (properties, payload) = (properties.message, frame.slice_ref(payload));
    Ok((&[], Inbound::Publish(Publish { alias, properties, payload, ..head })))
}

/// A reason code and properties, either of which MQTT 5 may leave off the end.
fn ending<'a>(
    input: &'a [u8],
    version: Version,
    reasons: &[u8],
    allowed: &[u8],
) -> Parsed<'a, (Reason, Properties)> {
    let (input, code) = cond(version == Version::V5 && !input.is_empty(), be_u8).parse(input)?;
    let reason = code.map_or(Reason::SUCCESS, Reason);
    require(reasons.contains(&reason.0), Error::Protocol("the reason code is out of place"))?;
    let properties = |input| Properties::parse(input, version, allowed);
    let (rest, properties) = cond(!input.is_empty(), properties).parse(input)?;
    Ok((rest, (reason, properties.unwrap_or_default())))
}

fn handshake(input: &[u8], step: Handshake, version: Version) -> Parsed<'_, Inbound> {
    let reasons = match step {
        Handshake::Ack | Handshake::Received => PUBLISH_REASONS,
        Handshake::Release | Handshake::Complete => RELEASE_REASONS,
    };
    let (input, id) = packet_id(input)?;
    let (rest, (reason, _)) = ending(input, version, reasons, IN_HANDSHAKE)?;
    Ok((rest, Inbound::Handshake { step, id, reason }))
}

fn disconnect(input: &[u8], version: Version) -> Parsed<'_, Inbound> {
    let (rest, (reason, properties)) = ending(input, version, DISCONNECT_REASONS, IN_DISCONNECT)?;
    Ok((rest, Inbound::Disconnect { reason, session_expiry: properties.session_expiry }))
}

fn subscribe(input: &[u8], version: Version) -> Parsed<'_, Inbound> {
    let (input, id) = packet_id(input)?;
    let (input, properties) = Properties::parse(input, version, IN_SUBSCRIBE)?;
    let (rest, filters) = filter_list(input, |input| filter_with_options(input, version))?;
    Ok((rest, Inbound::Subscribe { id, subscription_id: properties.subscription_id, filters }))
}

fn unsubscribe(input: &[u8], version: Version) -> Parsed<'_, Inbound> {
    let (input, id) = packet_id(input)?;
    let (input, _) = Properties::parse(input, version, IN_UNSUBSCRIBE)?;
    let (rest, filters) = filter_list(input, filter)?;
    Ok((rest, Inbound::Unsubscribe { id, filters }))
}

fn filter_list<'a, T>(
    mut input: &'a [u8],
    entry: impl Fn(&'a [u8]) -> Parsed<'a, T>,
) -> Parsed<'a, Vec<T>> {
    require(!input.is_empty(), Error::Protocol("there is no topic filter"))?;
    let mut entries = Vec::new();
    while !input.is_empty() {
        let too_many = Error::TooMany { what: "topic filters", limit: MAX_FILTERS };
        require(entries.len() < MAX_FILTERS, too_many)?;
        let (rest, parsed) = entry(input)?;
        entries.push(parsed);
        input = rest;
    }
    Ok((input, entries))
}

fn filter(input: &[u8]) -> Parsed<'_, String> {
    let (rest, filter) = text(input)?;
    require(topic::is_filter(&filter), Error::Malformed("a topic filter is not valid"))?;
    Ok((rest, filter))
}

fn filter_with_options(input: &[u8], version: Version) -> Parsed<'_, Filter> {
    let (rest, (text, options)) = (filter, be_u8).parse(input)?;
    let reserved = if version == Version::V5 { 0xC0 } else { 0xFC };
    require(options & reserved == 0, Error::Malformed("a reserved subscription option is set"))?;
    let no_local = options & 0x04 != 0;
    require(
        !(no_local && topic::is_shared(&text)),
        Error::Protocol("a shared subscription has No Local"),
    )?;
    let retain_handling = match options >> 4 {
        0 => RetainHandling::Always,
        1 => RetainHandling::IfNew,
        2 => RetainHandling::Never,
        _ => return Err(Error::Protocol("Retain Handling is 3").into()),
    };
    let retain_as_published = options & 0x08 != 0;
    Ok((rest, Filter { text, qos: qos(options)?, no_local, retain_as_published, retain_handling }))
}
