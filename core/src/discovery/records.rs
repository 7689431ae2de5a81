//! How each station's probes or polls have gone, and which stations to leave out.

use alloc::collections::BTreeMap;
use alloc::string::String;
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::api::{RadioPort, Refusal};
use crate::model::{Callsign, Instant};
use crate::store::{Journal, Key, Kind, RestoreError, Row};

const MAX_RECORDS: usize = 256;

/// How we know of a station.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Source {
    #[default]
    Operator,
    Neighbour,
    Beacon,
    /// This station named it among its peers.
    Via(Callsign),
    /// It is the base of this station's callsign, and so perhaps its packet node.
    NodePrompt(Callsign),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Operator => f.write_str("operator"),
            Self::Neighbour => f.write_str("neighbour"),
            Self::Beacon => f.write_str("beacon"),
            Self::Via(station) => write!(f, "via:{station}"),
            Self::NodePrompt(station) => write!(f, "node-prompt:{station}"),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    pub source: Source,
    #[serde(with = "stored_port")]
    pub port: Option<RadioPort>,
    pub last_try: Option<Instant>,
    pub last_success: Option<Instant>,
    pub last_error: Option<String>,
    pub failures_in_a_row: u32,
    pub successes: u64,
    pub messages: u64,
    pub opt_out: bool,
}

/// The first two variants have the bytes of an `Option<u8>`, which format 1 stores.
mod stored_port {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::api::RadioPort;

    #[derive(Serialize, Deserialize)]
    enum Stored {
        None,
        Number(u8),
        Port(RadioPort),
    }

    pub fn serialize<S: Serializer>(port: &Option<RadioPort>, to: S) -> Result<S::Ok, S::Error> {
        let stored = port.map_or(Stored::None, |it| match it.port.number() {
            Some(number) if it.radio.is_unnamed() => Stored::Number(number),
            _ => Stored::Port(it),
        });
        stored.serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<RadioPort>, D::Error> {
        Ok(match Stored::deserialize(from)? {
            Stored::None => None,
            Stored::Number(number) => Some(number.into()),
            Stored::Port(port) => Some(port),
        })
    }
}

pub(super) struct Records {
    kind: Kind,
    records: BTreeMap<Callsign, Record>,
}

impl Records {
    pub fn new(kind: Kind) -> Self {
        Self { kind, records: BTreeMap::new() }
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.records.insert(row.name()?, row.value()?);
        Ok(())
    }

    pub fn get(&self, station: &Callsign) -> Option<&Record> {
        self.records.get(station)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Callsign, &Record)> {
        self.records.iter()
    }

    /// In a full table, the least useful record makes room, but never an opt-out.
    pub fn change(
        &mut self,
        journal: &mut Journal,
        station: &Callsign,
        change: impl FnOnce(&mut Record),
    ) -> Result<(), Refusal> {
        if self.records.len() >= MAX_RECORDS && !self.records.contains_key(station) {
            let spare = self.records.iter().filter(|(_, record)| !record.opt_out);
            let (spare, _) =
                spare.min_by_key(|(_, record)| (record.last_success, record.last_try)).ok_or(
                    Refusal::Full { limit: "the number of opt-outs", value: MAX_RECORDS as u64 },
                )?;
            self.remove(journal, &spare.clone())?;
        }
        let record = self.records.entry(station.clone()).or_default();
        change(record);
        journal.put(Key::named(self.kind, station), record);
        Ok(())
    }

    pub fn remove(&mut self, journal: &mut Journal, station: &Callsign) -> Result<(), Refusal> {
        self.records.remove(station).ok_or(Refusal::NotFound)?;
        journal.delete(Key::named(self.kind, station));
        Ok(())
    }
}
