//! Sessions recorded with a legacy node's own code. Given its words, we must say ours again.

use alloc::collections::BTreeMap;
use std::prelude::rust_2024::*;
use std::{format, vec};

use bytes::Bytes;

use super::bench::{Bench, capture, noise};
use crate::bearer::session::Dialect;
use crate::bearer::session::reader::{Piece, Reader};
use crate::model::{Instant, Message, Verdict};
use crate::wire::datagram::tests::hex;
use crate::wire::deflate;
use crate::wire::session::{Format, Header, Line};

/// One side's writes, read.
#[derive(Default)]
struct Side {
    /// Each line's verb and message id, with the row in which it ends.
    lines: Vec<(usize, String)>,
    headers: Vec<(usize, Header)>,
    payloads: BTreeMap<String, Bytes>,
}

impl Side {
    fn read(writes: impl Iterator<Item = (usize, Bytes)>) -> Self {
        let (mut side, mut reader, mut arriving) = (Self::default(), Reader::new(8192), None);
        for (row, mut bytes) in writes {
            while let Some(piece) = reader.next(&mut bytes) {
                if let Piece::Line(text) = piece {
                    arriving = side.line(row, &text);
                    arriving.iter().for_each(|it| reader.expect_payload(it.wire_len(), true));
                } else if let (Piece::Payload(wire), Some(header)) = (piece, arriving.take()) {
                    let payload = match header.format {
                        Format::Plain => wire,
                        _ => deflate::decompress(&wire, header.len as usize).unwrap().into(),
                    };
                    side.payloads.insert(header.id, payload);
                }
            }
        }
        side
    }

    /// Gives the header of the payload that follows, if one does.
    fn line(&mut self, row: usize, text: &[u8]) -> Option<Header> {
        let mut words = str::from_utf8(text).unwrap().split(' ');
        let (verb, id) = (words.next().unwrap(), words.next().filter(|id| id.len() == 7));
        // What we list is the router's affair.
        if verb != "route" {
            self.lines.push((row, format!("{verb} {}", id.unwrap_or_default())));
        }
        match Line::parse(text) {
            Line::Offer(Ok(header)) | Line::Inline(Ok(header)) => {
                self.headers.push((row, header.clone()));
                (verb == "msg").then_some(header)
            }
            Line::Data(id) => {
                self.headers.iter().map(|(_, it)| it.clone()).find(|it| Some(&it.id) == id.as_ref())
            }
            _ => None,
        }
    }

    fn script(&self) -> Vec<&str> {
        self.lines.iter().map(|(_, line)| line.as_str()).collect()
    }
}

#[test]
fn every_recorded_session_goes_the_same_way_again() {
    for (name, dialled) in [
        ("crossed-no-prompt", true),
        ("it-calls", false),
        ("our-extension-headers", true),
        ("parts-and-stream", false),
        ("repeats-after-lost-acks", false),
        ("routes-and-pings", false),
        ("we-call", true),
    ] {
        let rows = capture(&format!("session-captures/exchange-{name}"));
        let bytes = |row: usize| Bytes::from(hex(rows[row]["hex"].as_str().unwrap()));
        let [ours, theirs] = ["ours", "legacy"].map(|from| {
            let own = (0..rows.len()).filter(|row| rows[*row]["from"] == from);
            Side::read(own.map(|row| (row, bytes(row))))
        });
        let mut bench = Bench::new("", |setup| {
            (setup.dialled, setup.ask_routes) = (dialled, ours.script().contains(&"routes "));
            setup.memory.dialect = (ours.script()[0] == "DAPPSv1> ").then_some(Dialect::Exchange);
        });
        let offers = theirs.headers.iter().map(|(_, header)| &header.id);
        let repeats = offers.filter(|id| !theirs.payloads.contains_key(*id));
        bench.held.0 = repeats.map(|id| id.parse().unwrap()).collect();

        let mut unsent = ours.headers.iter().peekable();
        for (row, recorded) in rows.iter().enumerate() {
            let is_ours = recorded["from"] == "ours";
            let millis = (recorded["t"].as_f64().unwrap() * 1000.0) as u64 + 5 * u64::from(is_ours);
            bench.now = bench.now.max(Instant::from_millis(millis));
            bench.session.tick(bench.now);
            if !is_ours {
                bench.receive(bytes(row));
                continue;
            }
            while let Some((_, header)) = unsent.next_if(|(at, _)| *at <= row) {
                // The payload of a message that the peer had already was never on the air.
                let payload = ours.payloads.get(&header.id).cloned();
                let payload = payload.unwrap_or_else(|| noise(header.len as usize).into());
                let (id, envelope) = (header.id.parse().unwrap(), header.envelope.clone());
                bench.send(Message { id, envelope, payload });
            }
            if ours.lines.contains(&(row, "ping ".into())) {
                assert!(bench.session.ping());
            }
            bench.speak();
        }

        let again = Side::read(bench.said.iter().map(|(_, bytes)| (0, bytes.clone())));
        assert_eq!(again.script(), ours.script(), "{name}");
        assert_eq!(again.payloads, ours.payloads, "{name}");
        let taken = bench.inbox.iter().map(|mail| (mail.id.to_string(), mail.payload.clone()));
        assert_eq!(taken.collect::<BTreeMap<_, _>>(), theirs.payloads, "{name}");
        assert_eq!(bench.verdicts, vec![Verdict::Acknowledged; ours.headers.len()], "{name}");
        assert!(matches!(bench.ended, Some((_, None))), "{name}");
    }
}
