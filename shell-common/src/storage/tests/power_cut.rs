//! A workload runs once, and notes how far the disk had got at each acknowledgement. Then the power
//! is cut at each of its changes in turn, and a new node must keep every promise made by then.

use std::time::Duration;

use bytes::Bytes;
use dapps_core::{Event, MessageId, Notice, Reply, Request};

use super::bench::{Bench, FAR, HERE, PEER, ack, config, submit};
use super::disk::{Disk, Tear, after_power_cut};
use crate::storage::held::Change;

#[derive(Clone, Debug, PartialEq)]
enum Fact {
    InInbox(Bytes),
    /// Acked by the app, so never to be delivered again.
    Cleared(Bytes),
    Queued(MessageId),
    TxStopped,
}

/// A fact that holds from one change of the disk until the app or operator asks to end it.
struct Promise {
    fact: Fact,
    from: usize,
    until: usize,
}

struct Workload {
    here: Bench,
    peer: Bench,
    promises: Vec<Promise>,
    /// All that the peer sent, which it may send again.
    sent_by_peer: Vec<Bytes>,
    payloads: Vec<Bytes>,
}

impl Workload {
    fn run() -> Self {
        let (promises, sent_by_peer, payloads) = Default::default();
        let (here, peer) = (Bench::new(HERE), Bench::new(PEER));
        let mut work = Self { here, peer, promises, sent_by_peer, payloads };
        work.submit(&[(HERE, 10), (FAR, 200), (HERE, 5_000)]);
        work.receive(100);
        work.clear_oldest();
        work.stop_transmission();
        work.restart(Self::crash);
        // Large enough to make the file grow.
        work.submit(&[(HERE, 150_000), (FAR, 9_000)]);
        work.resume_transmission();
        work.receive(9_000);
        work.restart(Self::close);
        (0..3).for_each(|_| work.clear_oldest());
        work.here.store.compact().unwrap();
        work.submit(&[(HERE, 300)]);
        work.stop_transmission();
        work.restart(Self::close);
        work
    }

    fn payload(&mut self, len: usize) -> Bytes {
        let mut rng = fastrand::Rng::with_seed(self.payloads.len() as u64);
        let payload: Bytes = (0..len).map(|_| rng.u8(..)).collect();
        self.payloads.push(payload.clone());
        payload
    }

    fn promise(&mut self, from: usize, fact: Fact) {
        self.promises.push(Promise { fact, from, until: usize::MAX });
    }

    /// Asks for something that ends `fact`, and says when it was confirmed.
    fn end(&mut self, fact: &Fact, request: Request) -> usize {
        let promise = self.promises.iter_mut().rfind(|promise| promise.fact == *fact).unwrap();
        promise.until = self.here.disk.change_count();
        self.confirmed(request)
    }

    fn confirmed(&mut self, request: Request) -> usize {
        let (at, reply) = self.here.ask_together([request]).pop().unwrap();
        assert_eq!(reply, Ok(Reply::Done));
        at
    }

    fn submit(&mut self, mail: &[(&str, usize)]) {
        let mail: Vec<_> = mail.iter().map(|&(to, len)| (to, self.payload(len))).collect();
        let replies =
            self.here.ask_together(mail.iter().map(|(to, bytes)| submit(to, bytes.clone())));
        for ((to, payload), (at, reply)) in mail.into_iter().zip(replies) {
            let Ok(Reply::Submitted(id)) = reply else { panic!("{reply:?}") };
            self.promise(at, if to == HERE { Fact::InInbox(payload) } else { Fact::Queued(id) });
        }
    }

    fn receive(&mut self, len: usize) {
        let payload = self.payload(len);
        self.peer.ask(submit(HERE, payload.clone())).unwrap();
        for _ in 0..100 {
            let datagrams = self.peer.take_datagrams();
            self.sent_by_peer.extend(datagrams.clone());
            self.here.hear(PEER, datagrams);
            for (at, answer) in std::mem::take(&mut self.here.datagrams) {
                self.peer.hear(HERE, [answer]);
                if self.peer.node.status(self.peer.now()).pending_outbound_count == 0 {
                    assert!(
                        self.peer.notices.iter().any(|it| matches!(it, Notice::Forwarded { .. }))
                    );
                    return self.promise(at, Fact::InInbox(payload));
                }
            }
            self.here.wait(Duration::from_secs(1));
            self.peer.wait(Duration::from_secs(1));
        }
        panic!("the peer's mail was never acknowledged");
    }

    fn clear_oldest(&mut self) {
        let mail = self.here.inbox().remove(0);
        let at = self.end(&Fact::InInbox(mail.payload.clone()), ack(mail.id));
        self.promise(at, Fact::Cleared(mail.payload));
    }

    fn stop_transmission(&mut self) {
        let at = self.confirmed(Request::SetTxEnabled(false));
        self.promise(at, Fact::TxStopped);
    }

    fn resume_transmission(&mut self) {
        self.end(&Fact::TxStopped, Request::SetTxEnabled(true));
    }

    /// So that the power is also cut while the store closes, opens and repairs itself.
    fn restart(&mut self, stop: fn(Bench)) {
        let (disk, elapsed) = (self.here.disk.clone(), self.here.elapsed);
        stop(std::mem::replace(&mut self.here, Bench::new(HERE)));
        self.here = Bench::start(config(HERE), disk, elapsed).unwrap();
    }

    fn crash(bench: Bench) {
        std::mem::forget(bench);
    }

    fn close(mut bench: Bench) {
        bench.handle([Event::Shutdown]);
        bench.store.close().unwrap();
    }

    /// Starts a node from `image`, left by a cut after `made` whole changes.
    fn check(&self, image: Vec<u8>, made: usize) -> Result<(), String> {
        let mut node = Bench::start(config(HERE), Disk::holding(image), self.here.elapsed)
            .map_err(|error| error.to_string())?;
        let at_start = node.payloads();
        node.hear(PEER, self.sent_by_peer.clone());
        let after_retries = node.payloads();
        let copies = |payload| after_retries.iter().filter(|&other| other == payload).count();
        if !after_retries.iter().all(|it| self.payloads.contains(it) && copies(it) == 1) {
            return Err("the inbox holds a damaged message, or a second copy".into());
        }
        let due = self.promises.iter().filter(|it| (it.from..it.until).contains(&made));
        for Promise { fact, from, .. } in due {
            let kept = match fact {
                Fact::InInbox(payload) => at_start.contains(payload),
                Fact::Cleared(payload) => copies(payload) == 0,
                Fact::Queued(id) => node.node.mail_status(node.now(), None, *id).is_some(),
                Fact::TxStopped => !node.may_transmit(),
            };
            if !kept {
                return Err(format!("the promise made at change {from} is broken"));
            }
        }
        node.ask(submit(HERE, "in service")).map(drop).map_err(|refusal| refusal.to_string())
    }

    fn cut_everywhere(&self, changes: &[Change], tear: Tear, seeds: u64) -> Result<(), String> {
        let empty = Disk::with_empty_store().image();
        for (made, seed) in (0..changes.len()).flat_map(|made| (0..seeds).map(move |it| (made, it)))
        {
            let seed = seed << 32 | made as u64;
            self.check(after_power_cut(empty.clone(), &changes[..=made], tear, seed), made)
                .map_err(|fault| format!("cut in change {made}, {tear:?}, seed {seed}: {fault}"))?;
        }
        Ok(())
    }
}

fn cut_everywhere(tear: Tear) {
    let seeds = std::env::var("POWER_CUT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    let work = Workload::run();
    let changes = work.here.disk.state().changes.clone();
    assert_eq!(work.cut_everywhere(&changes, tear, seeds), Ok(()));
    println!("{} changes, each cut {seeds} times; {} promises", changes.len(), work.promises.len());
}

#[test]
fn a_cut_part_way_through_any_write_keeps_every_promise() {
    cut_everywhere(Tear::LastWrite);
}

#[test]
fn a_cut_that_loses_some_unsynced_writes_keeps_every_promise() {
    cut_everywhere(Tear::SomeWrites);
}

#[test]
fn a_cut_that_loses_some_unsynced_sectors_keeps_every_promise() {
    cut_everywhere(Tear::SomeSectors);
}

#[test]
fn the_check_fails_if_a_promise_is_made_before_its_sync() {
    let mut work = Workload::run();
    let changes = work.here.disk.state().changes.clone();
    work.promises[0].from -= 2;

    let fault = work.cut_everywhere(&changes, Tear::SomeSectors, 1).unwrap_err();

    assert!(fault.contains("is broken"), "{fault}");
}
