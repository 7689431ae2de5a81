//! A daemon for the browser tests, whose kill-switch blocks N0AAA-*. The real binaries take their
//! address at build time, so they cannot be pointed at a test's publisher.
//!
//! Each argument is a setting, as `name=value`.

#![allow(clippy::unwrap_used, reason = "this whole file serves a test")]

#[allow(dead_code, reason = "the other tests use the rest")]
mod publisher;

use dapps_shell::{Settings, Station};

fn main() {
    let publisher = publisher::Publisher::serving("200 OK", publisher::BLOCK);
    let words: Vec<_> = std::env::args().skip(1).collect();
    let settings = Settings::from_pairs(words.iter().filter_map(|word| word.split_once('=')));
    let runtime = dapps_smol::runtime().unwrap();
    let stop = runtime.stop_signal().unwrap();
    let station = Station::start(runtime.clone(), settings.unwrap(), publisher.trusted()).unwrap();
    println!("Dashboard: {}", station.addresses().url());
    runtime.block_on(std::pin::pin!(async { station.run_until(stop).await.unwrap() }));
}
