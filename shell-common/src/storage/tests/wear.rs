//! How large the file grows, and how often it is written.

use std::num::NonZeroU32;
use std::time::Duration;

use dapps_core::Config;

use super::bench::{Bench, FAR, HERE, PEER, ack, submission, submit};
use super::disk::Disk;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// A node with no neighbours, so that it has nothing to do but keep its mail.
fn alone(disk: Disk) -> Bench {
    Bench::start(Config::new(HERE.parse().unwrap()), disk, Duration::ZERO).unwrap()
}

/// Passes `count` messages of 30 kB through the inbox, and gives the file's size at its fullest.
fn churn(bench: &mut Bench, count: usize) -> usize {
    bench.ask_together((0..count).map(|_| submit(HERE, vec![7; 30_000])));
    let size = bench.disk.state().image.len();
    let mail = bench.inbox();
    assert_eq!(mail.len(), count);
    bench.ask_together(mail.into_iter().map(|mail| ack(mail.id)));
    bench.disk.state().changes.clear();
    size
}

#[test]
fn months_of_traffic_reuse_the_same_space() {
    let mut bench = alone(Disk::with_empty_store());
    let day = |_| {
        bench.wait(DAY);
        churn(&mut bench, 10)
    };
    let sizes: Vec<usize> = (0..120).map(day).collect();

    let (early, late) = (sizes[..60].iter().max().unwrap(), sizes[60..].iter().max().unwrap());
    println!("36 MB passed through; at most {early} bytes in the first half, {late} in the second");
    assert!(late <= early && *late < 2_500_000, "{sizes:?}");
}

#[test]
fn a_second_backlog_fits_where_the_first_was() {
    let mut bench = alone(Disk::with_empty_store());
    let first = churn(&mut bench, 300);
    assert!(churn(&mut bench, 290) <= first);
}

#[test]
fn an_idle_node_writes_nothing_unless_it_holds_mail_that_expires_and_then_once_an_hour() {
    let mut bench = alone(Disk::with_empty_store());
    bench.send(submission(FAR, "for ever"));
    let before = bench.disk.change_count();
    bench.wait(DAY);
    assert_eq!(bench.disk.change_count(), before);

    let mut expiring = submission(FAR, "for a week");
    expiring.ttl = NonZeroU32::new(7 * 24 * 3600);
    bench.send(expiring);
    let before = bench.commits;
    bench.wait(DAY);
    assert_eq!(bench.commits - before, 24);
}

#[test]
fn mail_for_a_dead_neighbour_costs_a_few_commits_an_hour() {
    let mut bench = Bench::new(HERE);
    bench.send(submission(PEER, "waits"));
    bench.wait(DAY);
    assert!(bench.datagrams.len() > 1000, "it is still being probed");
    assert!(bench.commits < 5 * 24, "{} commits", bench.commits);
}

#[test]
fn mail_that_comes_together_shares_one_commit() {
    let mut bench = alone(Disk::with_empty_store());
    let replies = bench.ask_together((0..100).map(|_| submit(HERE, "busy")));
    assert_eq!(replies.iter().filter(|(_, reply)| reply.is_ok()).count(), 100);
    assert_eq!(bench.commits, 1);
}

#[test]
fn recovery_reads_a_large_queue_a_bounded_number_of_times_and_rewrites_none_of_it() {
    let mut bench = alone(Disk::with_empty_store());
    bench.ask_together((0..2000).map(|_| submit(FAR, vec![7; 3000])));
    let disk = Disk::holding(bench.disk.image());

    let recovered = alone(disk.clone());

    assert_eq!(recovered.node.status(recovered.now()).pending_outbound_count, 2000);
    let state = disk.state();
    println!("read {} bytes of a file of {}", state.bytes_read, state.image.len());
    assert!(state.bytes_read < 3 * state.image.len());
    assert!(state.changes.len() < 20, "{} changes", state.changes.len());
}
