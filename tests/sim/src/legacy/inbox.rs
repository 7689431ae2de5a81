//! The mail that has reached a legacy node's own apps. Streams are not put in order.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{Context, Mail, News};

#[derive(Default)]
pub struct Inbox {
    pub payloads: Vec<Bytes>,
    /// Grouped by the whole message's id alone.
    pieces: BTreeMap<String, BTreeMap<u32, Bytes>>,
}

impl Inbox {
    pub fn deliver(&mut self, cx: &mut Context, mail: Mail) {
        let Mail { destination, piece, mut payload, .. } = mail;
        if let Some((whole, n, total)) = piece {
            let pieces = self.pieces.entry(whole.clone()).or_default();
            pieces.insert(n, payload);
            if pieces.len() < total as usize {
                return;
            }
            payload = pieces.values().flatten().copied().collect();
            self.pieces.remove(&whole);
        }
        self.payloads.push(payload.clone());
        cx.tell(News::Delivered { destination, payload });
    }
}
