use std::fs;

use super::*;

fn put(table: Table, key: &'static str, value: Option<&'static str>) -> Write {
    Write { table, key: key.into(), value: value.map(Bytes::from) }
}

/// The store and the keys of its index.
fn open_at(path: &Path) -> Result<(Store, Vec<String>), Failure> {
    let mut keys = Vec::new();
    let store =
        Store::open(path.into(), |key, _| String::from_utf8(key.into()).map(|key| keys.push(key)))?;
    Ok((store, keys))
}

fn filled() -> (tempfile::TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("store.redb");
    let (mut store, _) = open_at(&path).unwrap();
    let rows = ["b", "c", "a"].map(|key| put(Table::Index, key, Some("row")));
    store.commit(&rows).unwrap();
    store.commit(&[put(Table::Index, "c", None), put(Table::Bodies, "a", Some("body"))]).unwrap();
    store.close().unwrap();
    (directory, path)
}

#[test]
fn the_index_comes_back_in_key_order_and_bodies_on_request() {
    let (_directory, path) = filled();
    let (mut store, keys) = open_at(&path).unwrap();
    assert_eq!(keys, ["a", "b"]);
    assert_eq!(store.load(&["b".into(), "a".into()]).unwrap(), [None, Some("body".into())]);
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let (_directory, path) = filled();
    let database = Database::open(&path).unwrap();
    let transaction = database.begin_write().unwrap();
    transaction.open_table(META).unwrap().insert(FORMAT_KEY, STORE_FORMAT + 1).unwrap();
    transaction.commit().unwrap();
    database.close().unwrap();
    let before = fs::read(&path).unwrap();

    let failure = open_at(&path).err().unwrap();

    assert!(failure.to_string().contains("newer"), "{failure}");
    assert_eq!(failure.exit_code(), 78);
    assert!(fs::read(&path).unwrap() == before);
}

#[test]
fn a_zeroed_or_shortened_file_is_kept_and_called_damaged() {
    let (_directory, path) = filled();
    let whole = fs::read(&path).unwrap();
    let mut hollow = whole.clone();
    hollow[4096..].fill(0);
    let cut = |length: usize| whole[..length].to_vec();
    for damaged in [vec![], vec![0; whole.len()], cut(100), cut(whole.len() / 2), hollow] {
        fs::write(&path, &damaged).unwrap();
        let failure = open_at(&path).err().unwrap();
        assert!(failure.to_string().contains("is damaged"), "{failure}");
        assert_eq!(failure.exit_code(), 78);
        assert_eq!(fs::read(&path).unwrap().len(), damaged.len());
    }
}

#[test]
fn after_a_failure_the_store_is_opened_again() {
    let (_directory, path) = filled();
    let (mut store, _) = open_at(&path).unwrap();
    assert!(store.attempt(|_| Err::<(), _>(redb::Error::PreviousIo)).is_err());
    let away = path.with_extension("away");
    fs::rename(&path, &away).unwrap();
    assert!(store.commit(&[put(Table::Index, "lost", Some("row"))]).is_err());

    fs::rename(&away, &path).unwrap();
    store.commit(&[put(Table::Index, "d", Some("row"))]).unwrap();

    store.close().unwrap();
    assert_eq!(open_at(&path).unwrap().1, ["a", "b", "d"]);
}
