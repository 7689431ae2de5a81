//! As much of MQTT 5 and 3.1.1 as an app needs, written apart from the broker's codec.

use bytes::{Buf, BufMut, Bytes, BytesMut};

const USER_PROPERTY: u8 = 0x26;

#[derive(Debug)]
pub enum Incoming {
    /// A PUBACK or a PUBREC, and its reason code.
    Answer {
        packet_id: u16,
        code: u8,
        wants_release: bool,
    },
    Publish {
        packet_id: u16,
        properties: Vec<(String, String)>,
        payload: Bytes,
    },
    Other,
}

/// Knows whether it is version 5, which has properties.
#[derive(Clone, Copy)]
pub struct Codec(pub bool);

fn put_text(out: &mut Vec<u8>, text: &str) {
    out.put_u16(text.len() as u16);
    out.put_slice(text.as_bytes());
}

fn put_length(out: &mut Vec<u8>, mut len: usize) {
    while len >= 128 {
        out.put_u8(len as u8 | 128);
        len >>= 7;
    }
    out.put_u8(len as u8);
}

fn packet(first_byte: u8, body: &[u8]) -> Vec<u8> {
    let mut out = vec![first_byte];
    put_length(&mut out, body.len());
    out.put_slice(body);
    out
}

fn get_length(input: &mut impl Buf) -> Option<usize> {
    let byte = usize::from(input.try_get_u8().ok()?);
    Some(if byte < 128 { byte } else { byte - 128 + (get_length(input)? << 7) })
}

fn get_text(input: &mut Bytes) -> String {
    let len = input.get_u16().into();
    String::from_utf8(input.split_to(len).into()).expect("MQTT text is UTF-8")
}

impl Codec {
    pub fn connect(self, client_id: &str, clean: bool) -> Vec<u8> {
        let mut body = Vec::new();
        put_text(&mut body, "MQTT");
        body.extend([if self.0 { 5 } else { 4 }, u8::from(clean) << 1, 0, 0]);
        if self.0 {
            // The session lasts an hour, and three messages may be in flight.
            body.extend([8, 0x11, 0, 0, 0x0e, 0x10, 0x21, 0, 3]);
        }
        put_text(&mut body, client_id);
        packet(0x10, &body)
    }

    pub fn subscribe(self, packet_id: u16, filter: &str) -> Vec<u8> {
        let mut body = packet_id.to_be_bytes().to_vec();
        self.put_properties(&mut body, &[]);
        put_text(&mut body, filter);
        body.put_u8(1);
        packet(0x82, &body)
    }

    pub fn publish(
        self,
        (packet_id, qos): (u16, u8),
        topic: &str,
        properties: &[(&str, String)],
        payload: &[u8],
    ) -> Vec<u8> {
        let mut body = Vec::new();
        put_text(&mut body, topic);
        body.put_u16(packet_id);
        self.put_properties(&mut body, properties);
        body.put_slice(payload);
        packet(0x30 | qos << 1, &body)
    }

    pub fn mark_as_repeat(publish: &mut [u8]) {
        publish[0] |= 0x08;
    }

    pub fn acknowledge(packet_id: u16) -> Vec<u8> {
        packet(0x40, &packet_id.to_be_bytes())
    }

    pub fn release(packet_id: u16) -> Vec<u8> {
        packet(0x62, &packet_id.to_be_bytes())
    }

    fn put_properties(self, out: &mut Vec<u8>, properties: &[(&str, String)]) {
        let mut bytes = Vec::new();
        for (name, value) in properties {
            bytes.put_u8(USER_PROPERTY);
            put_text(&mut bytes, name);
            put_text(&mut bytes, value);
        }
        if self.0 {
            put_length(out, bytes.len());
            out.put_slice(&bytes);
        }
    }

    /// The next whole packet. It panics on one that is malformed.
    pub fn read(self, buffer: &mut BytesMut) -> Option<Incoming> {
        let (&first_byte, mut rest) = buffer.split_first()?;
        let len = get_length(&mut rest).filter(|&len| len <= rest.len())?;
        buffer.advance(buffer.len() - rest.len());
        let mut body = buffer.split_to(len).freeze();
        Some(match first_byte >> 4 {
            2 => {
                assert_eq!(body[1], 0, "the broker refused a connection");
                Incoming::Other
            }
            3 => {
                assert_eq!(first_byte >> 1 & 3, 1, "mail comes at QoS 1");
                get_text(&mut body);
                Incoming::Publish {
                    packet_id: body.get_u16(),
                    properties: self.user_properties(&mut body),
                    payload: body,
                }
            }
            kind @ (4 | 5) => {
                let (packet_id, code) = (body.get_u16(), body.try_get_u8().unwrap_or(0));
                Incoming::Answer { packet_id, code, wants_release: kind == 5 && code < 0x80 }
            }
            _ => Incoming::Other,
        })
    }

    fn user_properties(self, body: &mut Bytes) -> Vec<(String, String)> {
        let len = if self.0 { get_length(body).expect("a length") } else { 0 };
        let (mut bytes, mut properties) = (body.split_to(len), Vec::new());
        while let Ok(kind) = bytes.try_get_u8() {
            match kind {
                USER_PROPERTY => properties.push((get_text(&mut bytes), get_text(&mut bytes))),
                0x02 => bytes.advance(4),
                _ => panic!("mail came with property {kind:#x}"),
            }
        }
        properties
    }
}
