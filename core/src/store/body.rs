//! The bytes of a stored body: an envelope, its added fields, and then the payload.

use bytes::Bytes;

use super::record::encode;
use super::{AddedFields, Extensible};
use crate::model::Envelope;

/// Begins a body that has room for added fields. A body of format 1 has none, and begins with
/// the length of its destination, which is never 0.
const EXTENDED: u8 = 0;

impl Extensible for Envelope {}

pub(crate) fn encode_body(envelope: &Envelope, payload: &[u8]) -> Bytes {
    [&encode(&(EXTENDED, envelope.extended())), payload].concat().into()
}

pub(crate) fn decode_body(body: &Bytes) -> Option<(Envelope, Bytes)> {
    let ((mut envelope, fields), payload): ((Envelope, _), _) = match body.split_first()? {
        (&EXTENDED, rest) => postcard::take_from_bytes(rest).ok()?,
        _ => {
            let (envelope, payload) = postcard::take_from_bytes(body).ok()?;
            ((envelope, AddedFields::default()), payload)
        }
    };
    envelope.read_added(&fields)?;
    Some((envelope, body.slice_ref(payload)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_payload_is_found_in_a_body_of_any_age() {
        let envelope = Envelope { destination: "a@B".into(), ..Envelope::default() };
        let format_1 = b"\x03a@B\0\0\0\0\0\0\0hi";
        let format_2 = b"\0\x03a@B\0\0\0\0\0\0\0\0hi";
        let with_an_unknown_field = b"\0\x03a@B\0\0\0\0\0\0\x01\xf0\x02??\0hi";

        assert_eq!(encode_body(&envelope, b"\0hi"), format_2[..]);
        for body in [&format_1[..], format_2, with_an_unknown_field] {
            assert_eq!(decode_body(&body.into()), Some((envelope.clone(), "\0hi".into())));
        }
    }
}
