mod pair;

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::time::Duration;

use bytes::Bytes;
use proptest::prelude::*;

use self::pair::{FRAME_TIME, Pair, letter, noise, session};
use super::{MAX_UNANSWERED, MOST_BATCH_BYTES};
use crate::api::Refusal;
use crate::bearer::session::memory::Unfinished;
use crate::bearer::session::{PeerMemories, PeerMemory};
use crate::model::{MessageId, Outgoing, StreamPosition, Verdict};
use crate::testing::seeded;
use crate::wire::compact::Record;

fn salts(pair: &Pair) -> Vec<i64> {
    pair.callee.store.mail.iter().filter_map(|message| message.envelope.salt).collect()
}

/// Has the callee hear a well-formed batch that the caller would never send.
fn forge(pair: &mut Pair, records: &[Record]) {
    let flow = &mut pair.caller.session.compact.as_mut().unwrap().ours;
    let mut draft = flow.draft();
    records.iter().for_each(|record| draft.push(record));
    let batch = flow.seal(&draft, true).encode();
    flow.sent(draft);
    pair.callee.hear(pair.now, batch);
}

fn begin(mail: &Outgoing) -> Record {
    let (id, len) = (mail.message.id, mail.message.payload.len() as u32);
    Record::Begin { id, len, envelope: mail.message.envelope.clone(), waits: false }
}

#[test]
fn nothing_is_acknowledged_until_it_is_settled() {
    let mut pair = Pair::established();
    pair.callee.store.is_slow = true;
    pair.caller.queue.extend([letter(1, "one"), letter(2, "two"), letter(3, "three")]);
    pair.run_until(|pair| pair.callee.store.unsettled.len() == 3);
    let (tickets, since) = (pair.callee.store.unsettled.clone(), pair.now);
    pair.callee.session.settle(tickets[2], Ok(()));
    pair.run_until(|pair| pair.now.since(since) >= Duration::from_secs(15));
    pair.callee.session.hurry();
    assert_eq!(pair.callee.session.pull(pair.now, 256), "");

    pair.callee.session.settle(tickets[0], Ok(()));
    pair.callee.session.settle(tickets[1], Err(Refusal::Storage("/secret is full".into())));
    pair.run_until_done();
    let put_off = Verdict::Deferred(r#"it answered "error the store failed""#.into());
    assert_eq!(
        pair.caller.verdicts,
        [(1, Verdict::Acknowledged), (2, put_off), (3, Verdict::Acknowledged)]
    );
}

#[test]
fn an_ack_rides_on_a_reply_or_goes_alone_after_fifteen_seconds() {
    let mut pair = Pair::established();
    pair.caller.queue.push_back(letter(1, "anyone there?"));
    pair.run_until(|pair| pair.callee.store.mail.len() == 1);
    let frames = pair.callee.frames.len();
    pair.callee.queue.push_back(letter(2, "yes"));
    pair.run_until(|pair| pair.caller.is_done());
    assert_eq!((pair.callee.frames.len(), pair.caller.store.mail.len()), (frames + 1, 1));

    let replied = pair.now;
    pair.run_until_done();
    assert_eq!(pair.now.since(replied), Duration::from_secs(15) + FRAME_TIME);
    assert_eq!(pair.caller.frames.last().unwrap().len(), 8);
}

#[test]
fn a_caller_in_a_hurry_does_not_quit_in_the_middle_of_a_slow_batch() {
    let mut pair = Pair::established();
    pair.caller.session.give_way();
    pair.callee.queue.push_back(letter(1, noise(700)));
    pair.run_until(|pair| pair.caller.session.reader.in_batch());
    pair.now = pair.now + Duration::from_secs(20);
    pair.run_until(|pair| pair.callee.is_done() || pair.caller.has_ended);
    assert_eq!(pair.caller.store.mail.len(), 1);
}

#[test]
fn a_backlog_larger_than_the_window_never_waits_for_a_timer() {
    let mut pair = Pair::established();
    pair.caller.queue.extend((0..500).map(|key| letter(key, format!("reading {key}"))));
    let began = pair.now;
    pair.run_until(|pair| pair.callee.store.mail.len() == 500);
    assert_eq!(salts(&pair), (0..500).collect::<Vec<_>>());
    let frames = (pair.caller.frames.len() + pair.callee.frames.len()) as u32;
    assert!(pair.now.since(began) <= FRAME_TIME * frames);
}

#[test]
fn a_short_message_passes_a_long_one_in_either_direction() {
    let mut pair = Pair::established();
    pair.caller.queue.push_back(letter(1, noise(60_000)));
    pair.run_until(|pair| pair.caller.frames.len() == 10);
    pair.caller.queue.push_back(letter(2, "urgent"));
    pair.callee.queue.push_back(letter(3, "also urgent"));
    pair.run_until(|pair| salts(pair) == [2] && pair.caller.store.mail.len() == 1);
    assert!(pair.caller.frames.len() <= 10 + 9, "{}", pair.caller.frames.len());
}

#[test]
fn a_flood_of_short_messages_does_not_stop_a_long_one() {
    let mut pair = Pair::established();
    pair.caller.queue.push_back(letter(0, noise(3000)));
    pair.caller.queue.extend((1..60).map(|key| letter(key, noise(500 + key as usize))));
    pair.run_until(|pair| salts(pair).contains(&0));
    assert!(salts(&pair).len() < 20);
}

#[test]
fn the_messages_of_a_stream_keep_their_order() {
    let mut pair = Pair::established();
    for (number, len) in (1..).zip([5000, 10, 3000, 20]) {
        let mut mail = letter(number.into(), noise(len));
        mail.message.envelope.stream =
            Some(StreamPosition { id: "s".into(), number, gap_timeout: 0 });
        pair.caller.queue.push_back(mail);
    }
    pair.caller.queue.push_back(letter(9, "in no stream"));
    pair.run_until_done();
    assert_eq!(salts(&pair), [9, 1, 2, 3, 4]);
}

#[test]
fn frames_are_full_and_noise_grows_by_one_per_cent() {
    let mut pair = Pair::established();
    pair.caller.frames.clear();
    pair.caller.queue.extend((0..5).map(|key| letter(key, noise(4096 + key as usize))));
    pair.run_until_done();
    assert!(pair.caller.frames.iter().rev().skip(1).all(|frame| frame.len() == 256));
    assert!(pair.caller.bytes_sent() <= 20_490 + 220, "{}", pair.caller.bytes_sent());
}

#[test]
fn an_interrupted_transfer_resumes_even_if_the_sender_has_forgotten_it() {
    for (forgets, waste) in [(false, MOST_BATCH_BYTES), (true, 3 * MOST_BATCH_BYTES)] {
        let mut pair = Pair::established();
        pair.caller.queue.push_back(letter(1, noise(20_000)));
        pair.run_until(|pair| pair.caller.bytes_sent() > 15_500);
        pair.redial();
        if forgets {
            pair.caller.session = session(pair.now, true, PeerMemory::default());
        }
        pair.run_until_done();
        assert_eq!(pair.callee.store.mail[0].payload, noise(20_000));
        assert!(pair.caller.bytes_sent() < 20_400 + waste, "{}", pair.caller.bytes_sent());
    }
}

#[test]
fn a_link_that_never_lasts_still_moves_everything() {
    for (lens, frames_per_link) in [(vec![6000], 3), (vec![150; 40], 4)] {
        let mut pair = Pair::new();
        pair.caller
            .queue
            .extend((0..).zip(&lens).map(|(key, len)| letter(key, noise(len + key as usize))));
        for _ in 0..100 {
            let cut_at = pair.caller.frames.len() + frames_per_link;
            pair.run_until(|pair| pair.caller.frames.len() >= cut_at || pair.caller.is_done());
            pair.redial();
        }
        assert_eq!(pair.caller.verdicts.len(), lens.len());
    }
}

#[test]
fn a_long_message_whose_ack_was_lost_is_not_sent_again() {
    let mut pair = Pair::established();
    pair.caller.queue.push_back(letter(1, noise(4000)));
    pair.run_until(|pair| pair.callee.store.mail.len() == 1);
    pair.redial();
    pair.caller.frames.clear();
    pair.run_until_done();
    assert_eq!(pair.caller.verdicts, [(1, Verdict::Acknowledged)]);
    assert!(pair.caller.bytes_sent() < 120);
}

#[test]
fn the_time_that_a_long_message_takes_comes_off_its_lifetime() {
    let mut pair = Pair::established();
    let expires = pair.now + Duration::from_secs(1000);
    pair.caller.queue.push_back(Outgoing { expires: Some(expires), ..letter(1, noise(20_000)) });
    pair.run_until(|pair| pair.callee.store.mail.len() == 1);
    let (ttl, left) =
        (pair.callee.store.mail[0].envelope.ttl.unwrap(), expires.seconds_left(pair.now).unwrap());
    // The first batch's own time on the link is all that goes uncounted.
    assert!((left..=left + 10).contains(&ttl), "{ttl} {left}");
}

#[test]
fn a_long_message_that_is_refused_is_cut_short_and_the_rest_go_on() {
    let mut pair = Pair::established();
    pair.callee.store.refusal = Some((100, Refusal::TooLarge { limit: 100 }));
    pair.caller.queue.extend([letter(1, noise(50_000)), letter(2, noise(200)), letter(3, "fine")]);
    pair.run_until_done();
    let refused =
        |verdict: &Verdict| matches!(verdict, Verdict::Refused(why) if why.contains("100"));
    let verdicts: Vec<_> =
        pair.caller.verdicts.iter().map(|(key, it)| (*key, refused(it))).collect();
    assert_eq!(verdicts, [(2, true), (3, false), (1, true)]);
    assert!(pair.caller.bytes_sent() < 2 * MOST_BATCH_BYTES);
}

#[test]
fn a_peer_that_puts_everything_off_is_left_alone() {
    let mut pair = Pair::established();
    pair.callee.store.refusal = Some((0, Refusal::ShuttingDown));
    pair.caller.queue.extend((0..40).map(|key| letter(key, "later")));
    pair.run_until(|pair| pair.caller.has_ended);
    assert_eq!((pair.caller.verdicts.len(), pair.caller.queue.len()), (3, 37));
}

#[test]
fn a_header_that_no_line_could_carry_is_refused() {
    let long = format!("chat@{}", "N".repeat(9000));
    for destination in ["", "chat@N0BBB-7 ttl=9", "chat@N0BBB-7\nquit", &long] {
        let mut pair = Pair::established();
        let mut mail = letter(1, "odd");
        mail.message.envelope.destination = destination.into();
        pair.caller.queue.extend([mail, letter(2, "fine")]);
        pair.run_until_done();
        assert!(matches!(pair.caller.verdicts[0], (1, Verdict::Deferred(_))), "{destination}");
        assert_eq!(salts(&pair), [2]);
    }
}

#[test]
fn a_long_payload_that_does_not_match_its_id_is_not_delivered() {
    let mut pair = Pair::established();
    let piece = Record::Piece { offset: 0, bytes: vec![0; 2000].into() };
    forge(&mut pair, &[begin(&letter(1, noise(2000))), piece]);
    assert!(pair.callee.complaints[0].ends_with("does not match its id"));
    assert!(pair.callee.store.mail.is_empty());
}

#[test]
fn records_that_make_no_sense_end_the_session() {
    let long = letter(1, noise(2000));
    let piece = |offset, len| Record::Piece { offset, bytes: noise(len).into() };
    let whole = Record::Whole(long.message.envelope.clone(), Bytes::new());
    for records in [
        vec![Record::Ack(1)],
        vec![Record::Refuse { for_good: true, reason: String::new() }],
        vec![piece(0, 1)],
        vec![begin(&long), begin(&long)],
        vec![begin(&long), piece(1, 1)],
        vec![begin(&long), piece(0, 2001)],
        vec![begin(&long), piece(u32::MAX, 2)],
        vec![whole; MAX_UNANSWERED + 1],
    ] {
        let mut pair = Pair::established();
        forge(&mut pair, &records);
        assert_eq!(pair.callee.complaints, ["out of step: a batch holds a malformed record"]);
    }
}

#[test]
fn a_caller_that_restarts_on_a_live_link_gets_its_mail() {
    for frames_missed in 0..3 {
        let mut pair = Pair::established();
        pair.callee.queue.extend([letter(1, "short"), letter(2, noise(3000))]);
        pair.run_until(|pair| pair.callee.frames.len() == 1 + frames_missed);
        pair.caller.session = session(pair.now, true, PeerMemory::default());
        pair.run_until(|pair| pair.callee.is_done() || pair.caller.has_ended);
        // Joining in the middle of a batch is hearing another service, and takes a new call.
        if pair.caller.has_ended {
            assert!(frames_missed > 0);
            pair.redial();
            pair.run_until_done();
        }
        assert_eq!(pair.caller.store.mail.len(), 2);
    }
}

#[test]
fn a_path_that_spoils_every_batch_is_crossed_in_text() {
    let mut pair = Pair::new();
    pair.caller.queue.push_back(letter(1, "plain words"));
    for _ in 0..100 {
        pair.step_with(|frame| {
            frame.iter().map(|&byte| if byte == 0x11 { 0x10 } else { byte }).collect()
        });
        if pair.caller.has_ended || pair.callee.has_ended {
            pair.redial();
        }
    }
    assert_eq!(pair.caller.verdicts, [(1, Verdict::Acknowledged)]);
    assert_eq!(pair.callee.complaints.len(), 2);
}

#[test]
fn unfinished_messages_share_one_mebibyte() {
    let (mut memories, pair) = (PeerMemories::default(), Pair::new());
    let calls = ["N0AAA", "N0BBB", "N0CCC"].map(|call| call.parse().unwrap());
    for (age, call) in (0..).zip(&calls) {
        let start = vec![0; 700 * 1024].into();
        let unfinished = Some(Unfinished { name: (MessageId::ZERO, None, u32::MAX), start });
        let memory = PeerMemory { unfinished, ..PeerMemory::default() };
        memories.keep(pair.now + FRAME_TIME * age, Clone::clone(call), memory);
    }
    let kept = calls.map(|call| memories.recall(&call).unfinished.map(|it| it.start.len() / 1024));
    assert_eq!(kept, [None, Some(324), Some(700)]);
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn whatever_the_link_does_mail_arrives_intact_before_it_is_acknowledged(
        lens in proptest::collection::vec((any::<bool>(), prop_oneof![0..300_usize, 900..6000_usize]), 1..12),
        seed: u64,
    ) {
        let (mut pair, mut rng) = (Pair::new(), fastrand::Rng::with_seed(seed));
        let letters: Vec<_> = (0..).zip(&lens).map(|(key, &(_, len))| letter(key, noise(len))).collect();
        for (mail, &(from_caller, _)) in letters.iter().zip(&lens) {
            let end = if from_caller { &mut pair.caller } else { &mut pair.callee };
            end.queue.push_back(mail.clone());
        }
        let mut earlier: Vec<Bytes> = Vec::new();
        for step in 0..2000 {
            // Text headers have no check of their own, so only the compact encoding is spoiled.
            let spoils = step < 200 && pair.caller.session.compact.is_some() && pair.callee.session.compact.is_some();
            pair.step_with(|frame| {
                earlier.push(frame.clone());
                let mut spoiled = frame.to_vec();
                match if spoils { rng.u8(..40) } else { u8::MAX } {
                    0 => spoiled[rng.usize(..frame.len())] ^= 1 << rng.u8(..8),
                    1 => spoiled = earlier[rng.usize(..earlier.len())].to_vec(),
                    2 => spoiled.truncate(rng.usize(..frame.len())),
                    3 => spoiled.extend(&frame),
                    _ => {}
                }
                spoiled.into()
            });
            for (sender, receiver) in [(&pair.caller, &pair.callee), (&pair.callee, &pair.caller)] {
                for (key, verdict) in &sender.verdicts {
                    prop_assert_eq!(verdict, &Verdict::Acknowledged);
                    prop_assert!(receiver.store.mail.contains(&letters[*key as usize].message));
                }
                prop_assert!(receiver.store.mail.iter().all(|it| letters.iter().any(|sent| sent.message == *it)));
            }
            if pair.caller.is_done() && pair.callee.is_done() {
                break;
            } else if pair.caller.has_ended || pair.callee.has_ended {
                pair.redial();
            }
        }
        prop_assert_eq!(pair.caller.verdicts.len() + pair.callee.verdicts.len(), letters.len());
    }
}
