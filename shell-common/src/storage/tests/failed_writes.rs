use std::time::Duration;

use dapps_core::{Refusal, Request};

use super::bench::{Bench, HERE, ack, config, submission, submit};
use super::disk::Disk;

const MINUTE: Duration = Duration::from_secs(60);

fn store_error(bench: &Bench) -> Option<String> {
    bench.node.status(bench.now()).store_error
}

fn holding_one() -> Bench {
    let mut bench = Bench::new(HERE);
    bench.send(submission(HERE, "held"));
    bench
}

#[test]
fn whichever_write_fails_the_mail_is_refused_and_the_node_recovers_by_itself() {
    let large = || submit(HERE, vec![7; 200_000]);
    let mut sound = holding_one();
    let first = sound.disk.change_count();
    sound.ask(large()).unwrap();

    // Longer runs of failures reach into the repair that follows.
    for (start, count) in (first..sound.disk.change_count()).flat_map(|at| [(at, 1), (at, 3)]) {
        let mut bench = holding_one();
        bench.disk.state().failing = start..start + count;

        let refusal = bench.ask(large());

        assert!(matches!(refusal, Err(Refusal::Storage(_))), "change {start}: {refusal:?}");
        assert_eq!(store_error(&bench).unwrap(), "no storage space");
        assert_eq!(bench.payloads(), ["held"]);
        bench.wait(MINUTE);
        assert_eq!(store_error(&bench), None, "change {start}");
        bench.send(submission(HERE, "later"));
        assert_eq!(Bench::on_image(bench.disk.image()).unwrap().payloads(), ["held", "later"]);
    }
}

#[test]
fn after_a_crash_a_node_starts_on_a_disk_that_takes_no_write_and_serves_what_it_holds() {
    let disk = Disk::holding(holding_one().disk.image());
    disk.state().failing = 0..usize::MAX;

    let mut bench = Bench::start(config(HERE), disk, MINUTE).unwrap();

    assert!(bench.ask(submit(HERE, "refused")).is_err());
    assert!(store_error(&bench).is_some());
    let held = bench.inbox().remove(0);
    assert_eq!(held.payload, "held");
    assert!(bench.ask(ack(held.id)).is_err(), "an ack that is not stored is not confirmed");

    bench.disk.state().failing = 0..0;
    bench.wait(MINUTE);
    assert_eq!(store_error(&bench), None);
    bench.send(submission(HERE, "later"));
    assert_eq!(Bench::on_image(bench.disk.image()).unwrap().payloads(), ["later"]);
}

#[test]
fn a_resume_that_was_refused_does_not_come_back_from_the_disk() {
    let stopped = || {
        let mut bench = Bench::new(HERE);
        bench.ask(Request::SetTxEnabled(false)).unwrap();
        bench
    };
    let mut sound = stopped();
    let first = sound.disk.change_count();
    sound.ask(Request::SetTxEnabled(true)).unwrap();

    for start in first..sound.disk.change_count() {
        let mut bench = stopped();
        bench.disk.state().failing = start..start + 1;
        assert!(bench.ask(Request::SetTxEnabled(true)).is_err());
        bench.wait(MINUTE);
        assert!(!bench.may_transmit());
        assert!(!Bench::on_image(bench.disk.image()).unwrap().may_transmit());
    }
}
