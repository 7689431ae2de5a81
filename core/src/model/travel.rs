//! How a message is being steered: what the mailbox and the router tell each other.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Callsign, Envelope, PackedCall, StationSet};

/// A probe for a route to the station that it is addressed to.
pub(crate) const FIND_APP: &str = "dapps.find";
/// The answer to a search.
pub(crate) const FOUND_APP: &str = "dapps.found";
/// A destination's receipt.
pub(crate) const RECEIPT_APP: &str = "dapps.receipt";
/// Links already crossed; with a `+`, at least that many.
const HOP_HEADER: &str = "hop";
/// Marks a search's copy, and says how many more times it may be passed on.
const FLOOD_HEADER: &str = "flood";
/// The legacy node that last relayed the message. It must not be given it again: it would take
/// it for a repeat, or send it on with nothing to tell it from one.
const PAST_HEADER: &str = "past";

/// Whether nodes use this app name among themselves.
pub(crate) fn is_node_app(app: &str) -> bool {
    [FIND_APP, FOUND_APP, RECEIPT_APP].iter().any(|own| own.eq_ignore_ascii_case(app))
}

/// All that routing looks at. Messages with the same heading share a lane.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Heading {
    pub station: Callsign,
    pub travel: Travel,
    /// The neighbour that handed it over; `None` if it began here.
    pub from: Option<Callsign>,
    /// Neighbours that have refused it, or have had it already.
    pub avoid: StationSet,
    /// UDP peers of unknown kind that have had its payload once.
    pub sent_once_to: StationSet,
}

impl Heading {
    pub fn new(station: Callsign, from: Option<Callsign>) -> Self {
        Self {
            station,
            travel: Travel::Routed,
            from,
            avoid: StationSet::default(),
            sent_once_to: StationSet::default(),
        }
    }

    pub fn is_flood(&self) -> bool {
        matches!(self.travel, Travel::Flood { .. })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Travel {
    Routed,
    /// Through these relays, for as long as each is a neighbour of the one before.
    SourceRoute(Vec<Callsign>),
    /// Offered to each neighbour in turn. With no `hops_left` it has gone as far as it may.
    Flood {
        hops_left: Option<u8>,
        probe: bool,
    },
    /// Back along the way that the search for this station came.
    Answer(Callsign),
}

/// The links that a message has crossed. Legacy nodes drop the count, and then it is not exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hops {
    pub count: u8,
    pub exact: bool,
}

impl Hops {
    pub const NONE: Self = Self { count: 0, exact: true };

    /// For a message that has just arrived from `from`.
    pub fn on_arrival(envelope: &Envelope, from: &Callsign) -> Self {
        let stated = envelope.header(HOP_HEADER).and_then(|text| {
            let count: u8 = text.trim_end_matches('+').parse().ok()?;
            Some(Self { count: count.saturating_add(1), exact: !text.ends_with('+') })
        });
        let direct = envelope.origin_station().is_some_and(|origin| origin == *from);
        stated.unwrap_or(Self { count: if direct { 1 } else { 2 }, exact: direct })
    }
}

/// Whether we have had a message before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Novelty {
    New,
    /// A copy of one that we have taken care of.
    Repeat,
    /// One that we had, but that now relies on us again. If it seems to have gone round in a
    /// circle, this is where we sent it.
    Returned(Option<PackedCall>),
}

impl Envelope {
    pub fn app(&self) -> &str {
        self.destination.rsplit_once('@').map_or("", |(app, _)| app)
    }

    pub fn origin_station(&self) -> Option<Callsign> {
        self.origin.as_ref()?.parse().ok()
    }

    pub fn flood_hops(&self) -> Option<u8> {
        self.header(FLOOD_HEADER)?.parse().ok()
    }

    /// Whether this is a search by a node of ours, which keeps the original and wants an answer.
    pub fn is_our_search(&self) -> bool {
        self.flood_hops().is_some() && self.is_counted()
    }

    pub fn set_flood_hops(&mut self, hops: Option<u8>) {
        self.set_header(FLOOD_HEADER, hops.map(|hops| format!("{hops}")));
    }

    /// Whether it has just come from a relay of ours, as those always count its links.
    pub fn is_counted(&self) -> bool {
        self.header(HOP_HEADER).is_some()
    }

    pub fn past_relay(&self) -> Option<Callsign> {
        self.header(PAST_HEADER)?.parse().ok()
    }

    pub fn set_past_relay(&mut self, relay: Option<&Callsign>) {
        self.set_header(PAST_HEADER, relay.map(|relay| format!("{relay}")));
    }

    /// Writes the headers that describe the coming hop.
    pub fn stamp(&mut self, hops: Hops, travel: &Travel) {
        let flood = if let Travel::Flood { hops_left, .. } = travel { *hops_left } else { None };
        let count = format!("{}{}", hops.count, if hops.exact { "" } else { "+" });
        self.set_header(HOP_HEADER, (hops != Hops::NONE || flood.is_some()).then_some(count));
        self.set_flood_hops(flood);
    }

    fn set_header(&mut self, key: &str, value: Option<String>) {
        self.headers.retain(|(name, _)| name != key);
        // First, so that they are not the ones left out of a line that has too many.
        self.headers.splice(..0, value.map(|value| (key.into(), value)));
    }
}
