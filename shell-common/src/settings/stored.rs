//! What the dashboard has stored, and how it fits under the settings given at the start.

use std::collections::{BTreeMap, BTreeSet};

use dapps_core::Radio;
use serde_json::Value;

use super::forms::{Form, HIDDEN};
use super::names::fold;
use super::records::{Record, Records, as_text, show};
use super::sources::Source;
use super::table::{SETTINGS, Setting, Timing};
use super::{Failure, Settings};

/// Text by setting. Each item of a list has a row of its own, named `list/key`, so that one which
/// stops working does not take the others with it.
pub(crate) type Stored = BTreeMap<String, String>;

/// The row that names the first radio, which stays so when another is saved whose name sorts first.
pub(super) const FIRST_RADIO: &str = "first_radio";

/// An item of a list, and where it is pinned if the dashboard cannot change it.
#[derive(Clone, Debug)]
pub(crate) struct Listed<R> {
    pub record: R,
    pub pinned_by: Option<String>,
}

/// A stored row that is being passed over, and why.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub row: String,
    pub why: String,
    /// The rows of an address that could not be bound, which no check of the text would find.
    address: &'static [&'static str],
}

impl Settings {
    /// These settings over `stored`. A row that cannot work is passed over, and named.
    pub(crate) fn with_stored(&self, stored: Stored) -> Self {
        let is_unchanged = |row: &&str| stored.get(*row) == self.stored.get(*row);
        let mut unbound = self.faults.clone();
        unbound.retain(|it| !it.address.is_empty() && it.address.iter().all(is_unchanged));
        let mut rows = stored.clone();
        rows.retain(|row, _| unbound.iter().all(|it| !it.address.contains(&row.as_str())));
        let mut settings = self.with_working(&rows);
        settings.faults.extend(unbound);
        Self { stored, ..settings }
    }

    fn with_working(&self, stored: &Stored) -> Self {
        let attempt = |rows: &Stored| Self::resolve_over(&self.sources, rows);
        attempt(stored).unwrap_or_else(|_| {
            let (mut good, mut faults) = (Stored::new(), Vec::new());
            // Each row comes after those that it may depend on, and an old one before a new one.
            let mut rows: Vec<_> = stored.iter().collect();
            rows.sort_by_key(|(row, text)| {
                let is_new = self.stored.get(*row) != Some(text);
                (list_of(row).map(|list| (list != Radio::LIST, list)), is_new)
            });
            for (row, text) in rows {
                good.insert(row.clone(), text.clone());
                if let Err(why) = attempt(&good) {
                    good.remove(row);
                    faults.push(Fault { row: row.clone(), why: why.to_string(), address: &[] });
                }
            }
            Self { faults, ..attempt(&good).unwrap_or_else(|_| self.clone()) }
        })
    }

    /// These settings without the stored rows of an `address` that cannot be bound, for as long as
    /// those rows stay as they are.
    pub(crate) fn passing_over(
        &self,
        address: &'static [&'static str],
        why: &Failure,
    ) -> Option<Self> {
        let is_used = |row: &&&str| matches!(self.given.get(**row), Some(Source::Stored));
        let row = (*address.iter().find(is_used)?).into();
        let mut marked = self.clone();
        marked.faults.push(Fault { row, why: why.to_string(), address });
        Some(marked.with_stored(self.stored.clone()))
    }

    pub(crate) fn stored_without_secrets(&self) -> Stored {
        let mut stored = self.stored.clone();
        for setting in SETTINGS.iter().filter(|setting| setting.is_secret()) {
            stored.entry(setting.name.into()).and_modify(|text| *text = HIDDEN.into());
        }
        for (_, text) in stored.iter_mut().filter(|(row, _)| list_of(row) == Some(Radio::LIST)) {
            let radios: Vec<Radio> = Records.parse(text).unwrap_or_default();
            *text = as_text(&Records.show(&radios), "\n");
        }
        stored
    }

    pub(super) fn faults(&self) -> impl Iterator<Item = String> {
        let describe =
            |Fault { row, why, .. }: &Fault| format!("the saved {row} is not in use: {why}");
        self.faults.iter().map(describe)
    }

    /// Every item of a list: first those that were given, then those that are stored.
    pub(crate) fn list<R: Record>(&self) -> Vec<Listed<R>> {
        let in_use = |row: &str| self.faults.iter().all(|fault| fault.row != row);
        let rows = self.stored.iter().filter(|(row, _)| in_use(row));
        self.list_over(rows).unwrap_or_default()
    }

    pub(super) fn list_over<'a, R: Record>(
        &self,
        stored: impl IntoIterator<Item = (&'a String, &'a String)>,
    ) -> Result<Vec<Listed<R>>, Failure> {
        let mut items = Vec::new();
        for (source, text) in self.sources.get(R::LIST).into_iter().flat_map(|all| &all.pieces) {
            let records: Vec<R> =
                Records.parse(text).map_err(|why| source.refuse(R::LIST, &why))?;
            let pinned = |record| Listed { record, pinned_by: Some(source.to_string()) };
            items.extend(records.into_iter().map(pinned));
        }
        let mut keys: BTreeSet<_> = items.iter().map(|item| item.record.key()).collect();
        // A neighbour's only path is saved under its callsign, and gives way to any that is given.
        let callsigns: BTreeSet<_> = keys
            .iter()
            .filter_map(|key| Some(row_of::<R>(key.split(['@', ' ']).next()?)))
            .collect();
        let is_wanted = |row: &String| list_of(row) == Some(R::LIST) && !callsigns.contains(row);
        for (_, text) in stored.into_iter().filter(|(row, _)| is_wanted(row)) {
            let records: Vec<R> = Records.parse(text).map_err(Failure::settings)?;
            let new = records.into_iter().filter(|record| keys.insert(record.key()));
            items.extend(new.map(|record| Listed { record, pinned_by: None }));
        }
        Ok(items)
    }
}

/// A change to what is stored. Each method's error says why it is not allowed.
pub(crate) struct Draft<'a> {
    pub settings: &'a Settings,
    pub(super) stored: Stored,
}

impl Draft<'_> {
    /// Takes one key of `/Config`. Unknown names and unchanged values are passed over, and an
    /// empty value goes back to the default.
    pub fn set(&mut self, name: &str, value: &Value) -> Result<(), String> {
        if fold(name) == Radio::LIST {
            return self.set_radios(value);
        }
        let is_named = |setting: &&Setting| fold(setting.name) == fold(name);
        let found = SETTINGS.iter().find(is_named).filter(|it| it.timing() != Timing::List);
        let Some(setting @ Setting { name, .. }) = found else { return Ok(()) };
        let (text, shown) = (as_text(value, ", "), (setting.show)(self.settings));
        let mut changed = self.settings.clone();
        let parsed = (setting.set)(&mut changed, &text);
        // Every password is shown alike.
        let means_the_same = !setting.is_secret() && (setting.show)(&changed) == shown;
        if text == as_text(&shown, ", ") || parsed.is_ok() && means_the_same {
            if self.settings.faults.iter().any(|fault| fault.row == *name) {
                self.stored.remove(*name);
            }
            return Ok(());
        }
        if let Some(entry) = self.settings.sources.get(name) {
            return Err(format!("{name} is set by {}; change it there", entry.source));
        }
        if setting.timing() == Timing::Fixed {
            return Err(format!("{name} is set only by a flag, a variable or the settings file"));
        }
        match parsed {
            _ if text.is_empty() => self.stored.remove(*name),
            Ok(()) => self.stored.insert((*name).into(), text),
            Err(why) => return Err(format!("{name}: {why}")),
        };
        Ok(())
    }

    /// Adds an item, or replaces the one with its key.
    pub fn put<R: Record>(&mut self, record: &R) -> Result<(), String> {
        self.check_unpinned(|other: &R| other.key() == record.key())?;
        self.save(&record.key(), record);
        Ok(())
    }

    pub(super) fn save<R: Record>(&mut self, key: &str, record: &R) {
        self.stored.insert(row_of::<R>(key), as_text(&show(record), ""));
    }

    /// Removes the `chosen` items, and says whether there were any.
    pub fn remove<R: Record>(&mut self, chosen: impl Fn(&R) -> bool) -> Result<bool, String> {
        self.check_unpinned(&chosen)?;
        let before = self.stored.len();
        self.stored.retain(|row, text| {
            let records: Vec<R> = Records.parse(text).unwrap_or_default();
            list_of(row) != Some(R::LIST) || !records.iter().any(&chosen)
        });
        Ok(self.stored.len() < before)
    }

    fn check_unpinned<R: Record>(&self, chosen: impl Fn(&R) -> bool) -> Result<(), String> {
        let mut items = self.settings.list().into_iter().filter(|item| chosen(&item.record));
        match items.find_map(|item| Some((item.record.key(), item.pinned_by?))) {
            Some((key, source)) => Err(format!("{key} is set by {source}; change it there")),
            None => Ok(()),
        }
    }

    /// The new settings, unless the change breaks something that worked.
    pub(super) fn finish(mut self) -> Result<Settings, String> {
        if let Some(first) = self.settings.node.radios.first() {
            self.stored.insert(FIRST_RADIO.into(), first.key());
        }
        let (old, new) = (self.settings, self.settings.with_stored(self.stored));
        let is_old = |Fault { row, .. }: &&Fault| {
            old.stored.get(row) == new.stored.get(row) && old.faults.iter().any(|it| it.row == *row)
        };
        match new.faults.iter().find(|fault| !is_old(fault)) {
            Some(fault) => Err(fault.why.clone()),
            None => old.check_nothing_moves(&new).map(|()| new),
        }
    }
}

fn row_of<R: Record>(key: &str) -> String {
    format!("{}/{key}", R::LIST)
}

pub(super) fn list_of(row: &str) -> Option<&str> {
    Some(row.split_once('/')?.0)
}
