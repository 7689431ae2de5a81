//! The compact encoding, and the decoder of captures.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::wire::compact::{Batch, Flow, MAX_PLAIN_BYTES, Record};
use crate::wire::session::Rules;

/// A fuzzer cannot guess a check, so this reads past it. What it reads must survive being relayed.
pub fn body(bytes: &[u8], deflated: bool) {
    let flow = || Flow::new(&Rules::default(), &Rules::default());
    let body = Bytes::copy_from_slice(bytes.get(..MAX_PLAIN_BYTES).unwrap_or(bytes));
    let (mut first, mut relay, mut last) = (flow(), flow(), flow());
    let Ok(mut records) = first.open_unchecked(&Batch { deflated, body, check: 0 }) else { return };
    while let Ok(Some(record)) = first.read(&mut records) {
        let mut draft = relay.draft();
        draft.push(&record);
        let batch = relay.seal(&draft, false);
        relay.sent(draft);
        let mut again = last.open(&batch).unwrap();
        let (sent, extras) = without_extras(record);
        let (read, passed_on) = without_extras(last.read(&mut again).unwrap().unwrap());
        assert_eq!((read, last.read(&mut again)), (sent, Ok(None)));
        assert!(passed_on.iter().all(|extra| extras.contains(extra)));
    }
}

/// Extra headers that no line could carry are left out on the way.
fn without_extras(mut record: Record) -> (Record, Vec<impl PartialEq>) {
    let extras = match &mut record {
        Record::Whole(envelope, _) | Record::Begin { envelope, .. } => {
            core::mem::take(&mut envelope.headers)
        }
        _ => Vec::new(),
    };
    (record, extras)
}
