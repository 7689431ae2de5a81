//! `demo`: three real stations in a line, joined by UDP on loopback.

mod story;

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::sync::Arc;

use futures_lite::future::{pending, ready};

use super::output::say_async;
use super::run::{start_log, stop_signal};
use crate::failure::Failure;
use crate::kill_switch::KillSwitch;
use crate::runtime::{Runtime, block_on};
use crate::settings::Settings;
use crate::station::Station;
use crate::tasks::{TaskOwner, unless};

const WEST: &str = "N0AAA-7";
const RELAY: &str = "N0BBB-7";
const EAST: &str = "N0CCC-7";

const ANY_PORT: &str = "127.0.0.1:0";

pub(super) fn run(runtime: &Arc<dyn Runtime>, once: bool) -> Result<(), Failure> {
    start_log(log::LevelFilter::Error)?;
    let mut signal = stop_signal(&**runtime)?;
    let home = tempfile::Builder::new().prefix("dapps-demo-").tempdir();
    let home =
        home.map_err(|why| Failure::new(format!("cannot make a temporary folder: {why}")))?;
    let stations = start(runtime, home.path(), !once)?;
    let owner = TaskOwner::new(runtime.clone());
    let demo = async {
        let outcome = match unless(&mut signal, story::tell(owner.tasks(), &stations)).await {
            Some(Ok(())) if !once => {
                let staying = async {
                    suggest(&stations, home.path()).await?;
                    pending().await
                };
                unless(signal, staying).await.unwrap_or(Ok(()))
            }
            None if once => Err(Failure::new("the demo was interrupted")),
            told => told.unwrap_or(Ok(())),
        };
        for station in stations {
            station.run_until(ready(())).await?;
        }
        outcome
    };
    block_on(&**runtime, demo).transpose().map(drop)
}

fn start(runtime: &Arc<dyn Runtime>, home: &Path, stays: bool) -> Result<[Station; 3], Failure> {
    // Each must know its neighbours' ports before it starts, so they are reserved first.
    let [(west, west_port), (relay, relay_port), (east, east_port)] =
        [reserve()?, reserve()?, reserve()?];
    let start = |callsign: &str, udp: SocketAddr, reserved: UdpSocket, more: &[(&str, &str)]| {
        let (folder, udp) = (home.join(callsign).display().to_string(), udp.to_string());
        let own = [("callsign", callsign), ("data_dir", &folder), ("udp", &udp)];
        let ports = [("http", ANY_PORT), ("mqtt", ANY_PORT)];
        let settings = Settings::from_pairs(own.iter().chain(&ports).chain(more).copied())?;
        drop(reserved);
        Station::start(runtime.clone(), settings, KillSwitch::built_in())
    };
    let (to_relay, route) = (format!("{RELAY}@udp:{relay}"), format!("*={RELAY}"));
    let at_end = [("neighbours", to_relay.as_str()), ("routes", route.as_str())];
    let mut at_west = at_end.to_vec();
    for (name, usual) in [("http", "127.0.0.1:5000"), ("mqtt", "127.0.0.1:1883")] {
        if stays && std::net::TcpListener::bind(usual).is_ok() {
            at_west.push((name, usual));
        }
    }
    let both_ends = format!("{WEST}@udp:{west} {EAST}@udp:{east}");
    Ok([
        start(WEST, west, west_port, &at_west)?,
        start(RELAY, relay, relay_port, &[("neighbours", &both_ends)])?,
        start(EAST, east, east_port, &at_end)?,
    ])
}

fn reserve() -> Result<(SocketAddr, UdpSocket), Failure> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
    let reserved = socket.and_then(|socket| Ok((socket.local_addr()?, socket)));
    reserved.map_err(|why| Failure::new(format!("cannot open a UDP port on loopback: {why}")))
}

async fn suggest(stations: &[Station; 3], home: &Path) -> Result<(), Failure> {
    say_async("\nThe stations are still running. Each link logs a browser in, once.").await?;
    for (callsign, station) in [WEST, RELAY, EAST].iter().zip(stations) {
        let (mqtt, link) = (station.addresses().mqtt, station.login_link()?);
        say_async(format_args!("  {callsign}  MQTT {mqtt:<15}  {link}")).await?;
    }
    let program = std::env::args_os().next().unwrap_or_else(|| "dapps".into());
    say_async("\nIn another terminal, try:").await?;
    for (command, callsign) in [
        (format!("send chat@{EAST} 'Hello' --wait"), WEST),
        ("recv chat --once".into(), EAST),
        ("tx log".into(), RELAY),
        ("status".into(), RELAY),
    ] {
        let folder = home.join(callsign);
        say_async(format_args!(
            "  {} {command} --data-dir {}",
            program.display(),
            folder.display()
        ))
        .await?;
    }
    say_async("\nCtrl-C stops them, and leaves nothing behind.").await
}
