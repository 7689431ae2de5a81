//! A network of legacy nodes and its mail, as plain data.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::Dialect;

/// Stations and letters keep their numbers when others are taken out.
#[derive(Clone)]
pub struct Layout {
    pub seed: u64,
    pub stations: BTreeMap<usize, Site>,
    pub links: Vec<Path>,
    pub hints: Vec<Hint>,
    pub letters: BTreeMap<usize, Post>,
}

#[derive(Clone)]
pub struct Site {
    pub callsign: String,
    pub dialect: Dialect,
}

#[derive(Clone, Copy)]
pub struct Path {
    pub ends: [usize; 2],
    pub is_udp: bool,
}

#[derive(Clone, Copy)]
pub struct Hint {
    pub at: usize,
    /// `None` is every station.
    pub destination: Option<usize>,
    pub via: usize,
}

#[derive(Clone, Copy)]
pub struct Post {
    pub from: usize,
    pub to: usize,
    pub len: usize,
    pub ttl: Option<u32>,
    /// From the start, or from the arrival of the letter that it answers.
    pub wait: Duration,
    pub answers: Option<usize>,
}

impl Layout {
    pub fn callsign(&self, station: usize) -> &str {
        &self.stations[&station].callsign
    }

    pub fn neighbours(&self, station: usize) -> impl Iterator<Item = usize> {
        let own = self.links.iter().filter(move |link| link.ends.contains(&station));
        own.flat_map(|link| link.ends).filter(move |&end| end != station)
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Site { callsign, dialect } in self.stations.values() {
            writeln!(f, "station {callsign}: {dialect:?}")?;
        }
        for Path { ends, is_udp } in &self.links {
            let [a, b] = ends.map(|end| self.callsign(end));
            writeln!(f, "link {a} {b}: {}", if *is_udp { "UDP" } else { "radio" })?;
        }
        for &Hint { at, destination, via } in &self.hints {
            let destination = destination.map_or("*", |station| self.callsign(station));
            writeln!(f, "hint at {}: {destination} via {}", self.callsign(at), self.callsign(via))?;
        }
        for (number, &Post { from, to, len, ttl, wait, answers }) in &self.letters {
            let (from, to) = (self.callsign(from), self.callsign(to));
            let since = answers.map_or("the start".into(), |other| format!("#{other}. arrives"));
            writeln!(
                f,
                "#{number}. {from} to {to}: {len} bytes, ttl {ttl:?}, {wait:?} after {since}"
            )?;
        }
        Ok(())
    }
}
