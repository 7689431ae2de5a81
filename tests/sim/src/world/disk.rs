//! A store whose commits take time, and can fail.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Batch, Table};

pub struct Disk {
    pub rows: BTreeMap<(Table, Bytes), Bytes>,
    pub full: bool,
    /// This many more commits fail.
    pub failures: u32,
    /// A commit that fails reaches the disk all the same.
    pub failures_land: bool,
    /// This many more reads fail.
    pub read_failures: u32,
    pub commit_time: Duration,
    pub commits: u64,
    audit_rows: usize,
    /// The batch that is being written.
    pub(crate) writing: Option<Batch>,
}

/// The bodies that one commit added and removed.
#[derive(Debug, Default)]
pub struct Change {
    pub stored: Vec<Bytes>,
    pub removed: Vec<Bytes>,
    /// The node was told that it had failed.
    pub disowned: bool,
    /// The rows that the disk then had. It may have more by the time that anyone looks.
    pub(crate) audit_rows: usize,
    pub(crate) other_rows: usize,
}

/// A copy of a disk's rows.
pub struct Backup {
    rows: BTreeMap<(Table, Bytes), Bytes>,
    audit_rows: usize,
}

/// The start of a stored body.
pub(crate) struct StoredEnvelope<'a> {
    pub destination: &'a str,
    pub salt: Option<i64>,
    pub origin: Option<&'a str>,
}

impl<'a> StoredEnvelope<'a> {
    /// It follows a zero. Numbers are varints, and signed ones are zigzagged. Text follows its length, and an
    /// optional field follows a byte that says whether it is there.
    pub fn read(body: &'a [u8]) -> Option<Self> {
        fn number(input: &mut &[u8]) -> Option<u64> {
            let byte = u64::from(*input.split_off_first()?);
            Some(if byte < 128 { byte } else { byte - 128 + (number(input)? << 7) })
        }
        fn text<'a>(input: &mut &'a [u8]) -> Option<&'a str> {
            let len = number(input)? as usize;
            str::from_utf8(input.split_off(..len)?).ok()
        }
        let is_there = |input: &mut &[u8]| input.split_off_first() == Some(&1);
        let body = &mut body.strip_prefix(&[0])?;
        let destination = text(body)?;
        let salt = is_there(body).then(|| number(body)).flatten();
        let _ttl = is_there(body).then(|| number(body));
        let origin = is_there(body).then(|| text(body)).flatten();
        let salt = salt.map(|salt| (salt >> 1) as i64 ^ -((salt & 1) as i64));
        Some(Self { destination, salt, origin })
    }
}

impl Default for Disk {
    fn default() -> Self {
        Self {
            rows: BTreeMap::new(),
            full: false,
            failures: 0,
            failures_land: false,
            read_failures: 0,
            commit_time: Duration::from_millis(10),
            commits: 0,
            audit_rows: 0,
            writing: None,
        }
    }
}

impl Disk {
    /// Ends the write that is under way: what changed, and what the node is told.
    pub(crate) fn finish(&mut self) -> (Option<Change>, Result<(), String>) {
        let batch = self.writing.take().expect("a write is under way");
        if self.full {
            return (None, Err("no space left on device".into()));
        }
        if self.failures > 0 {
            self.failures -= 1;
            return (
                self.failures_land.then(|| Change { disowned: true, ..self.apply(batch) }),
                Err("input/output error".into()),
            );
        }
        (Some(self.apply(batch)), Ok(()))
    }

    fn apply(&mut self, batch: Batch) -> Change {
        self.commits += 1;
        let mut change = Change::default();
        for write in batch {
            let is_audit_row = write.table == Table::Index && write.key.starts_with(b"x");
            let old = match write.value.clone() {
                Some(value) => self.rows.insert((write.table, write.key), value),
                None => self.rows.remove(&(write.table, write.key)),
            };
            if is_audit_row {
                self.audit_rows += usize::from(write.value.is_some());
                self.audit_rows -= usize::from(old.is_some());
            } else if write.table == Table::Bodies {
                change.stored.extend(write.value);
                change.removed.extend(old);
            }
        }
        let audit_rows = self.audit_rows;
        Change { audit_rows, other_rows: self.rows.len() - audit_rows, ..change }
    }

    pub(crate) fn load(&mut self, keys: Vec<Bytes>) -> Result<Vec<Option<Bytes>>, String> {
        if self.read_failures > 0 {
            self.read_failures -= 1;
            return Err("input/output error".into());
        }
        Ok(keys.into_iter().map(|key| self.rows.get(&(Table::Bodies, key)).cloned()).collect())
    }

    pub fn backup(&self) -> Backup {
        Backup { rows: self.rows.clone(), audit_rows: self.audit_rows }
    }

    pub(crate) fn restore(&mut self, Backup { rows, audit_rows }: Backup) -> Change {
        let only_in = |these: &BTreeMap<(Table, Bytes), Bytes>, those: &BTreeMap<_, Bytes>| {
            let bodies = these.range((Table::Bodies, Bytes::new())..);
            let missing = bodies.filter(|(key, body)| those.get(*key) != Some(body));
            missing.map(|(_, body)| body.clone()).collect()
        };
        let (stored, removed) = (only_in(&rows, &self.rows), only_in(&self.rows, &rows));
        (self.rows, self.audit_rows) = (rows, audit_rows);
        Change { stored, removed, ..Change::default() }
    }

    pub fn bodies(&self) -> usize {
        self.all_bodies().count()
    }

    pub(crate) fn all_bodies(&self) -> impl Iterator<Item = &Bytes> {
        self.rows.range((Table::Bodies, Bytes::new())..).map(|(_, body)| body)
    }
}
