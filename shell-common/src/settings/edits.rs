//! Changes to the saved radios and neighbours, which depend on one another.

use dapps_core::{Callsign, Link, Radio, RadioName, Route};
use serde_json::Value;

use super::forms::Form;
use super::paths::written_port;
use super::radios::keep_password;
use super::records::{Record, Records, as_text};
use super::stored::{FIRST_RADIO, list_of};
use super::{Draft, NeighbourSpec, Settings};

/// Which of a neighbour's paths give way to one that is saved.
pub(crate) enum Replacing {
    /// Those on its radio. One that names no radio also replaces the others that name none, so
    /// that saving a neighbour again can move it between UDP and a station's only radio.
    Alike,
    /// Only the same path, and this one.
    Only(Option<String>),
}

impl Draft<'_> {
    pub fn put_radio(&mut self, mut radio: Radio, may_replace: bool) -> Result<(), String> {
        if let Some(before) = self.settings.node.radios.iter().find(|it| it.name == radio.name) {
            if !may_replace {
                return Err(format!(
                    "there is already a radio named {}; choose another name",
                    radio.name
                ));
            }
            keep_password(&mut radio, before);
            if radio == *before {
                return Ok(());
            }
        }
        if !self.stored.keys().any(|row| list_of(row) == Some(Radio::LIST)) {
            self.stored.insert(FIRST_RADIO.into(), radio.key());
        }
        self.put(&radio)
    }

    /// Says whether there was one.
    pub fn remove_radio(&mut self, name: RadioName) -> Result<bool, String> {
        let found = self.remove(|radio: &Radio| radio.name == name)?;
        let mut users = self.settings.port_users().into_iter();
        match users.find(|(_, port)| self.settings.node.resolve(*port).radio == name) {
            Some((user, _)) => Err(format!("{user} uses radio {name}; move or remove it first")),
            None => Ok(found),
        }
    }

    /// Takes the whole list, as `/Config` shows it.
    pub(super) fn set_radios(&mut self, list: &Value) -> Result<(), String> {
        let radios: Vec<Radio> = Records.parse(&as_text(list, "\n"))?;
        for name in self.settings.node.radios.iter().map(|radio| radio.name) {
            if radios.iter().all(|radio| radio.name != name) {
                self.remove_radio(name)?;
            }
        }
        let mut names = std::collections::BTreeSet::new();
        radios.into_iter().try_for_each(|radio| match names.insert(radio.name) {
            true => self.put_radio(radio, true),
            false => Err(format!("two radios are named {}; rename one", radio.name)),
        })
    }

    pub fn put_neighbour(
        &mut self,
        mut spec: NeighbourSpec,
        replacing: &Replacing,
    ) -> Result<(), String> {
        let settings = self.settings;
        let (path, port) = (settings.path_of(&spec), settings.port_of(&spec));
        let radio = port.map(|port| port.radio);
        let is_replaced = |other: &NeighbourSpec| {
            let (its_path, its_radio) =
                (settings.path_of(other), settings.port_of(other).map(|it| it.radio));
            other.callsign == spec.callsign
                && match replacing {
                    Replacing::Only(named) => its_path == path || Some(its_path) == *named,
                    Replacing::Alike => {
                        its_radio == radio
                            || !settings.names_radio(&spec) && !settings.names_radio(other)
                    }
                }
        };
        self.remove(is_replaced)?;
        let has_others = settings.paths_to(&spec.callsign).any(|other| !is_replaced(other));
        if let Some(written) = spec.link.as_ref().and_then(written_port) {
            settings.check_port(written).map_err(|why| format!("{}: {why}", spec.callsign))?;
        }
        // The radios may be given in another order at the next start.
        spec.link = settings.named_link(&spec).or(spec.link);
        let key = if has_others {
            format!("{}@{path}", spec.callsign)
        } else {
            spec.callsign.to_string()
        };
        self.save(&key, &spec);
        Ok(())
    }

    /// Removes one `path`, or all, and says whether there were any. The hints that lead through the
    /// neighbour go with its last path.
    pub fn remove_neighbour(
        &mut self,
        callsign: &Callsign,
        path: Option<&str>,
    ) -> Result<bool, String> {
        let settings = self.settings;
        let chosen = path.map(|path| settings.paths_meant(callsign, path)).transpose()?;
        let is_chosen = |it: &NeighbourSpec| {
            it.callsign == *callsign
                && chosen.as_ref().is_none_or(|paths| paths.contains(&settings.path_of(it)))
        };
        let found = self.remove(is_chosen)?;
        let was_last = found && settings.paths_to(callsign).all(is_chosen);
        self.remove(|hint: &Route| was_last && hint.via == *callsign)?;
        Ok(found)
    }
}

impl Settings {
    fn paths_to(&self, callsign: &Callsign) -> impl Iterator<Item = &NeighbourSpec> {
        self.neighbours.iter().filter(move |it| it.callsign == *callsign)
    }

    fn names_radio(&self, spec: &NeighbourSpec) -> bool {
        matches!(spec.link, Some(Link::Port(port)) if !self.node.resolve(port).radio.is_unnamed())
    }

    /// The path that `text` spells, or else all on the port or the radio that it names.
    fn paths_meant(&self, callsign: &Callsign, text: &str) -> Result<Vec<String>, String> {
        let text = text.to_lowercase();
        if text == "udp" {
            return Ok(vec![text]);
        }
        let joint = if text.starts_with("via ") { ' ' } else { '@' };
        let named = NeighbourSpec::parse(&format!("{callsign}{joint}{text}"))?;
        let (exact, port) = (self.path_of(&named), self.port_of(&named));
        let is_radio = port.is_some_and(|port| port.radio.as_str() == text);
        if !is_radio && self.paths_to(callsign).any(|it| self.path_of(it) == exact) {
            return Ok(vec![exact]);
        }
        let is_there = |it: &&NeighbourSpec| match self.port_of(it) {
            Some(its) if is_radio => its.radio.as_str() == text,
            its => its == port && named.digipeaters.is_empty(),
        };
        Ok(self.paths_to(callsign).filter(is_there).map(|it| self.path_of(it)).collect())
    }
}
