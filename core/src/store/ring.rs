//! A stored history that forgets its oldest rows.

use alloc::collections::VecDeque;

use super::{Extensible, Journal, Key, Kind, RestoreError, Row};
use crate::model::Instant;

pub(crate) struct Ring<T> {
    kind: Kind,
    rows: VecDeque<(u64, T)>,
    last_number: u64,
}

impl<T: Extensible> Ring<T> {
    pub fn new(kind: Kind) -> Self {
        Self { kind, rows: VecDeque::new(), last_number: 0 }
    }

    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        let number = row.number()?;
        self.rows.push_back((number, row.extended()?));
        self.last_number = number;
        Ok(())
    }

    pub fn next_number(&self) -> u64 {
        self.last_number + 1
    }

    pub fn push(&mut self, now: Instant, journal: &mut Journal, row: T) {
        self.last_number += 1;
        journal.put_unhurried(now, Key::numbered(self.kind, self.last_number), &row.extended());
        self.rows.push_back((self.last_number, row));
    }

    /// Removes the oldest row if there are more than `capacity`, or if it is `stale`.
    pub fn trim_one(
        &mut self,
        journal: &mut Journal,
        capacity: usize,
        stale: impl FnOnce(&T) -> bool,
    ) -> Option<(u64, T)> {
        let over = self.rows.len() > capacity;
        let (number, row) = self.rows.pop_front_if(|(_, row)| over || stale(row))?;
        journal.retract(Key::numbered(self.kind, number));
        Some((number, row))
    }

    pub fn get(&self, number: u64) -> Option<&T> {
        let index = self.rows.binary_search_by_key(&number, |(number, _)| *number).ok()?;
        self.rows.get(index).map(|(_, row)| row)
    }

    /// A change is not stored until [`save`](Self::save).
    pub fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        let index = self.rows.binary_search_by_key(&number, |(number, _)| *number).ok()?;
        self.rows.get_mut(index).map(|(_, row)| row)
    }

    pub fn save(&self, now: Instant, journal: &mut Journal, number: u64) {
        if let Some(row) = self.get(number) {
            journal.put_unhurried(now, Key::numbered(self.kind, number), &row.extended());
        }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &T> {
        self.rows.iter().rev().map(|(_, row)| row)
    }
}
