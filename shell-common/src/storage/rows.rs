//! Applies writes to one table.

use std::iter::Peekable;
use std::ops::Bound::Excluded;

use dapps_core::Write;
use redb::{CursorError, Table};

/// A cursor copies what it is given, which pays only for rows that share a page.
const MOST_BYTES_IN_A_RUN: usize = 2048;

type Rows<'a> = Table<'a, &'static [u8], &'static [u8]>;

pub(super) fn apply<'a>(
    table: &mut Rows,
    writes: impl Iterator<Item = &'a Write>,
) -> Result<(), redb::Error> {
    let mut writes = writes.peekable();
    while let Some(Write { key, value, .. }) = writes.next() {
        let is_new = match value {
            Some(value) => table.insert(key.as_ref(), value.as_ref())?.is_none(),
            None => table.remove(key.as_ref()).map(|_| false)?,
        };
        if is_new {
            continue_run(table, key, &mut writes)?;
        }
    }
    Ok(())
}

/// New mail has consecutive keys. A cursor writes each page once for all of them, where `insert`
/// would search the tree and rewrite the page for each.
fn continue_run<'a>(
    table: &mut Rows,
    after: &[u8],
    writes: &mut Peekable<impl Iterator<Item = &'a Write>>,
) -> Result<(), redb::Error> {
    let mut cursor = table.lower_bound_mut(Excluded(after))?;
    while let Some(Write { key, value: Some(value), .. }) = writes.peek()
        && value.len() <= MOST_BYTES_IN_A_RUN
    {
        match cursor.insert_before(key.as_ref(), value.as_ref()) {
            Err(CursorError::UnorderedKey) => break,
            inserted => inserted?,
        }
        writes.next();
    }
    Ok(cursor.close()?)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use bytes::Bytes;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use redb::backends::InMemoryBackend;
    use redb::{Database, ReadableTable};

    use super::super::store::INDEX;
    use super::*;

    /// Runs of neighbouring keys, which may overlap earlier ones or go back.
    fn batch() -> impl Strategy<Value = Vec<Write>> {
        let length = prop_oneof![8 => 0..300usize, 1 => 2000..6000usize];
        let value = prop::option::weighted(0.85, (any::<u8>(), length));
        let run = (0..200u8, vec(value, 1..30)).prop_map(|(first, values)| {
            let write = |(key, value): (u8, Option<(u8, usize)>)| Write {
                table: dapps_core::Table::Index,
                key: vec![key].into(),
                value: value.map(|(byte, length)| vec![byte; length].into()),
            };
            (first..).zip(values).map(write).collect::<Vec<_>>()
        });
        vec(run, 1..4).prop_map(|runs| runs.concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_table_ends_as_if_each_write_had_been_made_alone(batches in vec(batch(), 1..6)) {
            let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
            let mut expected = BTreeMap::new();
            for batch in batches {
                let transaction = database.begin_write().unwrap();
                let mut table = transaction.open_table(INDEX).unwrap();
                apply(&mut table, batch.iter()).unwrap();
                for Write { key, value, .. } in batch {
                    match value {
                        Some(value) => expected.insert(key, value),
                        None => expected.remove(&key),
                    };
                }
                let owned = |bytes: redb::AccessGuard<&[u8]>| Bytes::copy_from_slice(bytes.value());
                let rows = table.iter().unwrap().map(Result::unwrap);
                let found: BTreeMap<_, _> = rows.map(|(k, v)| (owned(k), owned(v))).collect();
                prop_assert_eq!(&found, &expected);
                drop(table);
                transaction.commit().unwrap();
            }
        }
    }
}
