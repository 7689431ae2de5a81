//! `run`.

use std::sync::Arc;

use super::args::NodeArgs;
use super::output::say;
use crate::failure::Failure;
use crate::kill_switch::KillSwitch;
use crate::runtime::{BoxFuture, Runtime, block_on};
use crate::settings::{Settings, Sources};
use crate::station::Station;
use crate::{VERSION, listen, logging};

pub(super) fn run(
    runtime: &Arc<dyn Runtime>,
    sources: Sources,
    args: &NodeArgs,
) -> Result<(), Failure> {
    #[cfg(target_os = "linux")]
    block_stray_signals();
    let (settings, warnings) = read(sources, args)?;
    start_log(settings.log_level)?;
    listen::raise_file_limit();
    let signal = stop_signal(&**runtime)?;
    let (callsign, data_dir) = (settings.node.callsign.clone(), settings.data_dir.clone());
    let kill_switch = KillSwitch::built_in();
    let station = Station::start(runtime.clone(), settings, kill_switch.clone())?;

    let addresses = station.addresses();
    log::info!("dapps {VERSION} is running as {callsign}, with its data in {}", data_dir.display());
    let udp = addresses.udp.map(|udp| format!(", UDP on {udp}")).unwrap_or_default();
    log::info!("HTTP on {}, MQTT on {}{udp}", addresses.http, addresses.mqtt);
    match kill_switch.is_placeholder() {
        true => {
            log::info!("this build has no kill-switch publisher, so nobody can stop it remotely")
        }
        false => log::info!("the kill-switch is polled at {}", kill_switch.url()),
    }
    warnings.iter().for_each(|warning| log::warn!("{warning}"));
    // The journal keeps what it is given, and others may read it.
    let link = station.login_link().ok().filter(|_| !logging::is_journal(&std::io::stdout()));
    if link.is_none() {
        log::info!("`dapps dashboard` prints a link to log in with");
    }
    blocking::unblock(move || tell_of_start(link)).detach();

    block_on(&**runtime, station.run_until(signal)).transpose()?;
    log::info!("stopped");
    Ok(())
}

/// Each would kill the node with its links open. A write past a limit on file size sends SIGXFSZ,
/// and without it fails as on a full disk; log rotators send the others. Only threads that start
/// after this inherit it.
#[cfg(target_os = "linux")]
fn block_stray_signals() {
    use nix::sys::signal::{SigSet, Signal};
    _ = SigSet::from_iter([Signal::SIGXFSZ, Signal::SIGUSR1, Signal::SIGUSR2]).thread_block();
}

pub(super) fn start_log(level: log::LevelFilter) -> Result<(), Failure> {
    logging::start(level).map_err(|why| Failure::new(format!("cannot start the log: {why}")))
}

/// Each step waits for a reader, so the node must not wait for this.
fn tell_of_start(login_link: Option<String>) {
    #[cfg(target_os = "linux")]
    if let Err(why) = tell_systemd_it_has_started() {
        log::warn!("cannot tell systemd that the node has started: {why}");
    }
    if let Some(link) = login_link {
        logging::flush();
        _ = say(format_args!("Dashboard (this link works once): {link}"));
    }
}

/// `systemctl start` waits for this, so it fails in plain sight when the settings are wrong.
#[cfg(target_os = "linux")]
fn tell_systemd_it_has_started() -> std::io::Result<()> {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match socket.as_encoded_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(&socket)?,
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address).map(drop)
}

pub(super) fn stop_signal(runtime: &dyn Runtime) -> Result<BoxFuture<'static, ()>, Failure> {
    runtime.stop_signal().map_err(|why| Failure::new(format!("cannot catch signals: {why}")))
}

/// The settings, and warnings about where they were given.
pub(super) fn read(
    mut sources: Sources,
    args: &NodeArgs,
) -> Result<(Settings, Vec<String>), Failure> {
    for (name, value) in &args.set {
        sources.add_flag("--set", name, value)?;
    }
    for (name, values) in [
        ("callsign", args.callsign.as_slice()),
        ("http", args.http.as_slice()),
        ("mqtt", args.mqtt.as_slice()),
        ("agw", args.agw.as_slice()),
        ("rhp", args.rhp.as_slice()),
        ("radio", &args.radio),
        ("udp", args.udp.as_slice()),
        ("neighbour", &args.neighbour),
        ("route", &args.route),
    ] {
        values.iter().try_for_each(|value| sources.add_flag(&format!("--{name}"), name, value))?;
    }
    let settings = Settings::resolve(&sources)?;
    Ok((settings, sources.warnings))
}
