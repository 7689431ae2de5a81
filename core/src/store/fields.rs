//! Room for stored types to grow.
//!
//! Postcard has no field names, so the fields that a type was released with keep their order and
//! their types for ever. A later field is marked `#[serde(skip)]`, and is written after them under
//! a number. Rows from before it existed read as its default, so nothing is rewritten.
//!
//! A release skips a number that it does not know. If doing without the field would lose mail or
//! break a promise, raise [`STORE_FORMAT`](super::STORE_FORMAT) as well.

use alloc::vec::Vec;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::record::encode;

/// A stored type that can gain fields, in itself or in the types that it holds. Write it as
/// [`extended`](Self::extended), and read it with [`Row::extended`](super::Row::extended).
pub(crate) trait Extensible: Serialize + DeserializeOwned {
    /// Each type has its own numbers. One that has been released is never given another meaning.
    fn write_added(&self, _fields: &mut AddedFields) {}

    /// `None` if a field is damaged.
    fn read_added(&mut self, _fields: &AddedFields) -> Option<()> {
        Some(())
    }

    fn extended(&self) -> (&Self, AddedFields) {
        let mut fields = AddedFields::default();
        self.write_added(&mut fields);
        (self, fields)
    }
}

/// A record behind something that never grows, such as its time.
impl<Head: Serialize + DeserializeOwned, T: Extensible> Extensible for (Head, T) {
    fn write_added(&self, fields: &mut AddedFields) {
        self.1.write_added(fields);
    }

    fn read_added(&mut self, fields: &AddedFields) -> Option<()> {
        self.1.read_added(fields)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct AddedFields(Vec<(u8, Vec<u8>)>);

impl AddedFields {
    /// A default value takes no room.
    pub fn put<T: Serialize + Default + PartialEq>(&mut self, number: u8, value: &T) {
        if *value != T::default() {
            self.0.push((number, encode(value)));
        }
    }

    /// The default if the field is absent; `None` if it is damaged.
    pub fn get<T: DeserializeOwned + Default>(&self, number: u8) -> Option<T> {
        match self.0.iter().find(|(stored, _)| *stored == number) {
            Some((_, bytes)) => postcard::from_bytes(bytes).ok(),
            None => Some(T::default()),
        }
    }
}

/// Reads a whole record. One of format 1 ends where its added fields would begin.
pub(super) fn decode_extended<T: Extensible>(bytes: &[u8]) -> Option<T> {
    let (mut record, rest): (T, _) = postcard::take_from_bytes(bytes).ok()?;
    let fields =
        if rest.is_empty() { AddedFields::default() } else { postcard::from_bytes(rest).ok()? };
    record.read_added(&fields)?;
    Some(record)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Released {
        len: u32,
    }

    impl Extensible for Released {}

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Later {
        len: u32,
        #[serde(skip)]
        priority: u32,
    }

    impl Extensible for Later {
        fn write_added(&self, fields: &mut AddedFields) {
            fields.put(1, &self.priority);
        }

        fn read_added(&mut self, fields: &AddedFields) -> Option<()> {
            self.priority = fields.get(1)?;
            Some(())
        }
    }

    #[test]
    fn a_row_from_before_a_field_gives_its_default() {
        let released = Released { len: 9 };
        for row in [encode(&released), encode(&released.extended())] {
            assert_eq!(decode_extended(&row), Some(Later { len: 9, priority: 0 }));
        }
    }

    #[test]
    fn a_field_is_read_by_those_who_know_it_and_skipped_by_those_who_do_not() {
        let later = Later { len: 9, priority: 3 };
        let row = encode(&later.extended());

        assert_eq!(row, [9, 1, 1, 1, 3]);
        assert_eq!(decode_extended(&row), Some(later));
        assert_eq!(decode_extended(&row), Some(Released { len: 9 }));
    }

    #[test]
    fn a_field_that_is_cut_short_is_damage() {
        for row in [&[9, 1][..], &[9, 1, 1, 1], &[9, 1, 1, 1, 0x80]] {
            assert_eq!(decode_extended::<Later>(row), None);
        }
    }
}
