//! How a message is being steered: what the mailbox and the router tell each other.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Callsign, Envelope, PackedCall, StationSet};

/// A search for a route to the station that it is addressed to.
pub(crate) const FIND_APP: &str = "dapps.find";
/// The answer to a search.
pub(crate) const FOUND_APP: &str = "dapps.found";
/// In place of an answer, tells the neighbour that passed a search to us that it cannot go
/// everywhere: legacy nodes lie beyond us, and only a flood gets through those.
pub(crate) const LEGACY_BEYOND: &str = "legacy";
/// How many times a flood that begins here may be passed on. Legacy nodes use the same number.
pub(crate) const FLOOD_HOPS: u8 = 6;
/// A destination's receipt.
pub(crate) const RECEIPT_APP: &str = "dapps.receipt";
/// Links already crossed; with a `+`, at least that many.
const HOP_HEADER: &str = "hop";
/// Marks a search or a flood's copy, and says how many more times it may be passed on.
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
    /// Neighbours that may have its payload but have not taken custody: UDP peers of unknown kind,
    /// and those that have only a flood's copy.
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

    pub fn goes_to_each(&self) -> bool {
        matches!(self.travel, Travel::ToEach { .. })
    }

    pub fn is_search(&self) -> bool {
        matches!(self.travel, Travel::ToEach { is_search: true, .. })
    }

    /// Whether it is a search or an answer, which are the nodes' own business and not mail.
    pub fn is_internal(&self) -> bool {
        self.is_search() || matches!(self.travel, Travel::Answer(_))
    }

    /// Whether anybody is waiting for it to leave.
    pub fn is_waiting_mail(&self) -> bool {
        !self.is_internal() && self.travel != Travel::Spare
    }

    pub fn may_be_flooded(&self) -> bool {
        matches!(self.travel, Travel::Routed | Travel::SourceRoute(_) | Travel::Spare)
    }
}

/// This is stored, so a new variant goes last.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Travel {
    Routed,
    /// Through these relays, for as long as each is a neighbour of the one before.
    SourceRoute(Vec<Callsign>),
    /// A search, or a flood that we are passing on: offered to each neighbour in turn. With no
    /// `hops_left` it has gone as far as it may.
    ToEach {
        hops_left: Option<u8>,
        is_search: bool,
    },
    /// Back along the way that the search for this station came.
    Answer(Callsign),
    /// A legacy node has taken it, by a flood or a detour, and may be a dead end. This copy is
    /// kept in case a better way appears.
    Spare,
    /// It came as a flood that no legacy node has taken from us, and waits for a route.
    AfterFlood,
    /// It has come back, or met a neighbour that has had it, and legacy nodes hide where it has been.
    Looped,
    /// It has looped and no other way has been found, so it goes a way that it may have been.
    Retrying,
}

/// Why a message goes to the neighbour that it is lent for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leg {
    FirstChoice,
    /// A better way is failing.
    Detour,
    /// It is one of several that are each offered it.
    Flood,
}

/// The neighbour that a message is lent for.
pub(crate) struct NextHop<'a> {
    pub peer: &'a Callsign,
    /// It is known to be a node of ours.
    pub is_ours: bool,
    pub leg: Leg,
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
    /// A legacy node has sent it again after we passed it on. Either it missed our `ack`, or the
    /// message has gone round in a circle and back through that node.
    RepeatOrLoop,
    /// The original of a flood's copy that we had. A legacy node may have taken that copy.
    AfterItsCopy {
        taken_by: Option<PackedCall>,
    },
    /// Another copy, which relies on us as the first did.
    ByAnotherWay {
        /// The first has gone to another relay.
        was_passed_on: bool,
    },
    /// It seems to have gone round in a circle since we passed it on.
    Returned {
        went_to: PackedCall,
        hops_before: u8,
    },
}

impl Novelty {
    pub fn is_repeat(self) -> bool {
        matches!(self, Self::Repeat | Self::RepeatOrLoop)
    }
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

    /// Whether this is a search or a flood by a node of ours, which keeps the mail and wants an
    /// answer.
    pub fn wants_answer(&self) -> bool {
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

    pub fn set_hops(&mut self, hops: Hops) {
        let count = format!("{}{}", hops.count, if hops.exact { "" } else { "+" });
        self.set_header(HOP_HEADER, Some(count));
    }

    /// Writes the headers that describe the coming hop.
    pub fn stamp(&mut self, hops: Hops, flood_hops: Option<u8>) {
        self.set_header(HOP_HEADER, None);
        if hops != Hops::NONE || flood_hops.is_some() {
            self.set_hops(hops);
        }
        self.set_flood_hops(flood_hops);
    }

    fn set_header(&mut self, key: &str, value: Option<String>) {
        self.headers.retain(|(name, _)| name != key);
        // First, so that they are not the ones left out of a line that has too many.
        self.headers.splice(..0, value.map(|value| (key.into(), value)));
    }
}
