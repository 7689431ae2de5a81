//! What each workload of the airtime benchmark may cost. `tests/bench/run airtime` runs them on modems.

use std::time::Duration;

use dapps_sim::{Network, StationId, noise, seconds};
use serde_json::Value;

const CALLS: [&str; 2] = ["N0AAA-7", "N0BBB-7"];

#[derive(Debug)]
struct Cost {
    bytes: u64,
    key_ups: u64,
    on_air: Duration,
    last_delivery: Duration,
}

/// From the first submit until everything is delivered and acknowledged.
fn cost(compact: bool, submit: impl FnOnce(&mut Network, [StationId; 2]) -> usize) -> Cost {
    let mut net = Network::with_seed(1);
    let pair = net.radio_chain(CALLS);
    pair.iter().for_each(|&id| net[id].config.compact = compact);
    net.run_for(seconds(10));
    let (began, count) = (net.time(), submit(&mut net, pair));
    net.run_until("all is delivered", |net| {
        pair.iter().map(|&id| net.status(id).undelivered_local_count).sum::<usize>() == count
    });
    let last_delivery = net.time() - began;
    net.run_until("all is acknowledged", |net| {
        pair.iter().all(|&id| net.status(id).pending_outbound_count == 0)
    });
    net.run_for(seconds(3));
    let [a, b] = pair.map(|id| net.usage(id));
    Cost {
        bytes: a.data_bytes + b.data_bytes,
        key_ups: a.key_ups + b.key_ups,
        on_air: a.on_air + b.on_air,
        last_delivery,
    }
}

fn play(workload: &str, net: &mut Network, [a, b]: [StationId; 2]) -> usize {
    let began = net.time();
    for line in workload.lines() {
        let row: Value = serde_json::from_str(line).unwrap();
        let at = began + Duration::from_secs_f64(row["at"].as_f64().unwrap());
        net.run_for(at.saturating_sub(net.time()));
        let (from, to) = if row["from"] == CALLS[0] { (a, b) } else { (b, a) };
        net.try_submit(from, to, row["payload"].as_str().unwrap(), |submission| {
            submission.app = row["app"].as_str().unwrap().parse().unwrap();
            submission.ttl = (row["ttl"].as_u64().unwrap() as u32).try_into().ok();
        })
        .unwrap();
    }
    workload.lines().count()
}

#[track_caller]
fn guard(submit: impl Fn(&mut Network, [StationId; 2]) -> usize, bytes: u64, key_ups: u64) {
    let [text, compact] = [false, true].map(|compact| cost(compact, &submit));
    println!("{compact:?}, against {text:?}");
    assert!(compact.bytes <= bytes && compact.key_ups <= key_ups, "{compact:?}");
    assert!(compact.last_delivery <= text.last_delivery && compact.on_air < text.on_air);
}

#[test]
fn a_backlog_of_readings() {
    guard(
        |net, pair| play(include_str!("../../../bench/workloads/backlog.jsonl"), net, pair),
        600,
        8,
    );
}

#[test]
fn bursts_of_posts() {
    guard(
        |net, pair| play(include_str!("../../../bench/workloads/posts.jsonl"), net, pair),
        925,
        10,
    );
}

#[test]
fn a_chat() {
    guard(
        |net, pair| play(include_str!("../../../bench/workloads/chat.jsonl"), net, pair),
        580,
        30,
    );
}

#[test]
fn a_file_of_noise() {
    let send = |net: &mut Network, [a, b]: [StationId; 2]| {
        net.submit(a, b, noise(1, 20 * 1024));
        1
    };
    guard(send, 20900, 50);
}
