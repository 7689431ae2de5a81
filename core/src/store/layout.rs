//! How public types are stored.
//!
//! Those types may gain fields and variants, and have a JSON form of their own. The order of
//! fields and variants here is the store's format, and stays as it is: a field that is added to
//! one of them is named here with `#[serde(skip)]`, and stored through [`Extensible`].

use alloc::string::String;
use core::net::SocketAddrV4;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Extensible;
use crate::api::{AuditRow, DropRecord, MailState, Medium};
use crate::model::{Callsign, MessageId, UnixTime};

/// A value that is written in its stored layout.
pub(crate) struct Stored<T>(pub T);

macro_rules! stored_as {
    ($($public:ty: $layout:ident,)*) => {$(
        impl Serialize for Stored<$public> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $layout::serialize(&self.0, serializer)
            }
        }

        impl<'de> Deserialize<'de> for Stored<$public> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $layout::deserialize(deserializer).map(Self)
            }
        }
    )*};
}

stored_as! {
    AuditRow: AuditLayout,
    DropRecord: DropLayout,
    Medium: MediumLayout,
}

impl Extensible for Stored<AuditRow> {}

impl Extensible for Stored<DropRecord> {}

#[derive(Serialize, Deserialize)]
#[serde(remote = "UnixTime")]
pub(crate) struct TimeLayout(#[serde(getter = "millis")] u64);

fn millis(time: &UnixTime) -> u64 {
    time.as_millis()
}

impl From<TimeLayout> for UnixTime {
    fn from(TimeLayout(millis): TimeLayout) -> Self {
        Self::from_millis(millis)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "MailState")]
pub(crate) enum StateLayout {
    Queued,
    Forwarded,
    Delivered,
    Expired,
    Dropped,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Medium")]
enum MediumLayout {
    Radio(u8),
    Multicast(SocketAddrV4),
    Port(crate::api::RadioPort),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "AuditRow")]
struct AuditLayout {
    id: u64,
    #[serde(with = "TimeLayout")]
    at: UnixTime,
    kind: String,
    bearer: String,
    channel_key: String,
    target_callsign: Option<Callsign>,
    message_id: Option<MessageId>,
    bytes: u64,
    duration_ms: u64,
    success: bool,
    reason: String,
    error_tag: Option<String>,
    #[serde(skip)]
    under_way: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "DropRecord")]
struct DropLayout {
    id: MessageId,
    destination: String,
    via_callsign: Callsign,
    bytes: u64,
    #[serde(with = "TimeLayout")]
    created_at: UnixTime,
    #[serde(with = "TimeLayout")]
    dropped_at: UnixTime,
    reason: String,
    source_callsign: Option<String>,
    ttl: Option<u64>,
}

/// The committed store holds every kind of record, but not every variant inside them.
#[cfg(test)]
mod tests {
    use alloc::vec;

    use super::super::record::encode;
    use super::*;
    use crate::model::Travel;

    #[test]
    fn each_way_of_travelling_keeps_its_bytes() {
        let call: Callsign = "N0AAA-7".parse().unwrap();
        assert_eq!(encode(&Travel::Routed), [0]);
        assert_eq!(encode(&Travel::SourceRoute(vec![call.clone()])), b"\x01\x01\x07N0AAA-7");
        assert_eq!(encode(&Travel::ToEach { hops_left: Some(5), is_search: false }), [2, 1, 5, 0]);
        assert_eq!(encode(&Travel::Answer(call)), b"\x03\x07N0AAA-7");
        let later = [Travel::Spare, Travel::AfterFlood, Travel::Looped, Travel::Retrying];
        assert_eq!(encode(&later), [4, 5, 6, 7]);
    }

    #[test]
    fn each_medium_and_state_keeps_its_bytes() {
        let group = Medium::Multicast("239.1.2.3:100".parse().unwrap());
        assert_eq!(encode(&Stored(Medium::Radio(2))), [0, 2]);
        assert_eq!(encode(&Stored(group)), [1, 239, 1, 2, 3, 100]);

        #[derive(Serialize)]
        struct State(#[serde(with = "StateLayout")] MailState);
        use MailState::*;
        assert_eq!(
            encode(&[Queued, Forwarded, Delivered, Expired, Dropped].map(State)),
            [0, 1, 2, 3, 4]
        );
    }
}
