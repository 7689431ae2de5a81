//! Each shell polls a real HTTPS server on loopback.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "this whole file is a test")]

#[path = "support/publisher.rs"]
mod publisher;
#[allow(dead_code, reason = "the other tests use the rest")]
mod support;

use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpListener};

use dapps_shell::KillSwitch;
use publisher::{BLOCK, Publisher, certify};
use serde_json::Value;
use support::{Running, Shell};

on_both_shells!(
    a_bare_request_fetches_a_block_that_resuming_cannot_lift,
    an_untrusted_certificate_is_unreachable,
    a_hang_is_unreachable,
    a_500_is_unreachable,
    a_body_may_be_64_kib_and_no_more,
    a_redirect_to_plain_http_is_not_followed,
    the_placeholder_fails_open_and_says_so,
);

/// Runs `check` on a station, and on its gate once the first poll has ended.
fn after_first_poll(shell: Shell, source: KillSwitch, check: impl FnOnce(&Running, Value)) {
    let folder = tempfile::tempdir().unwrap();
    let station = Running::start(shell, folder.path(), &[], source).unwrap();
    let polled = |gate: &Value| !gate["killSwitch"]["lastAttemptAt"].is_null();
    check(&station, station.wait_for("GET /TxControl/status", polled));
}

fn assert_blocked(shell: Shell, source: KillSwitch) {
    after_first_poll(shell, source, |_, gate| assert_eq!(gate["txAllowed"], false, "{gate}"));
}

fn assert_unreachable(shell: Shell, source: KillSwitch, cause: &str) {
    after_first_poll(shell, source, |_, gate| {
        assert_eq!(gate["txAllowed"], true);
        assert_eq!(gate["killSwitch"]["lastSuccessAt"], Value::Null);
        assert!(gate["killSwitch"]["lastError"].as_str().unwrap().contains(cause), "{gate}");
    });
}

fn a_bare_request_fetches_a_block_that_resuming_cannot_lift(shell: Shell) {
    let publisher = Publisher::serving("200 OK", &format!("\u{feff}{BLOCK}"));
    after_first_poll(shell, publisher.trusted(), |station, gate| {
        let reason = "dev-time kill-switch: runaway retries";
        assert_eq!((&gate["txAllowed"], &gate["localAllowed"]), (&false.into(), &true.into()));
        assert_eq!(gate["remoteBlockReason"], reason);
        assert_eq!(gate["killSwitch"]["url"], publisher.url());
        assert_eq!(gate["killSwitch"]["isPlaceholder"], false);
        assert!(gate["killSwitch"]["blockStaleAt"].is_string());
        assert_eq!(station.json("GET /Health", "")["blockReason"], reason);
        assert_eq!(station.json("POST /TxControl/resume", "{}")["txAllowed"], false);
        assert!(
            station.call("GET /", &[("authorization", &station.admin)], "").body().contains(reason)
        );
    });
    let request = publisher.requests.recv().unwrap();
    let mut lines: Vec<_> = request.split("\r\n").collect();
    lines.sort_unstable();
    let host = format!("host: 127.0.0.1:{}", publisher.port);
    assert_eq!(lines, ["", "", "GET /tx.json HTTP/1.1", &host, "user-agent: dapps"]);
}

fn an_untrusted_certificate_is_unreachable(shell: Shell) {
    let publisher = Publisher::serving("200 OK", BLOCK);
    let source = KillSwitch::at(&publisher.url()).trusting(certify().0.der());
    assert_unreachable(shell, source, "certificate");
}

fn a_hang_is_unreachable(shell: Shell) {
    let publisher = Publisher::start("HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{".into());
    assert_unreachable(shell, publisher.trusted(), "timeout");
}

fn a_500_is_unreachable(shell: Shell) {
    assert_unreachable(shell, Publisher::serving("500 Oops", BLOCK).trusted(), "500");
}

fn a_body_may_be_64_kib_and_no_more(shell: Shell) {
    let padded = |length: usize| BLOCK.to_owned() + &" ".repeat(length - BLOCK.len());
    assert_blocked(shell, Publisher::serving("200 OK", &padded(65536)).trusted());
    assert_unreachable(shell, Publisher::serving("200 OK", &padded(65537)).trusted(), "64 KiB");
}

fn a_redirect_to_plain_http_is_not_followed(shell: Shell) {
    let plain = Unused::listen();
    let publisher = Publisher::serving(&format!("302 Found\r\nlocation: {}", plain.url()), "");
    assert_unreachable(shell, publisher.trusted(), "https");
    plain.assert_nobody_came();
}

fn the_placeholder_fails_open_and_says_so(shell: Shell) {
    after_first_poll(shell, KillSwitch::at("https://nobody.invalid/"), |_, gate| {
        assert_eq!(gate["txAllowed"], true);
        assert_eq!(gate["killSwitch"]["isPlaceholder"], true);
        assert!(gate["killSwitch"]["lastError"].as_str().unwrap().contains("no publisher"));
    });
}

/// A process cannot safely change its own environment, so this test runs itself as a child.
#[test]
#[cfg(target_os = "linux")]
fn the_systems_trust_settings_count_and_proxy_variables_do_not() {
    if let Ok(url) = std::env::var("TEST_PUBLISHER") {
        return assert_blocked(dapps_smol::runtime, KillSwitch::at(&url));
    }
    let (publisher, proxy) = (Publisher::serving("200 OK", BLOCK), Unused::listen());
    let roots = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&roots, publisher.authority.pem()).unwrap();

    let child = std::process::Command::new(std::env::current_exe().unwrap())
        .arg("the_systems_trust_settings")
        .env_clear()
        .env("TEST_PUBLISHER", publisher.url())
        .env("SSL_CERT_FILE", roots.path())
        .envs(["ALL_PROXY", "HTTPS_PROXY", "HTTP_PROXY"].map(|name| (name, proxy.url())))
        .output()
        .unwrap();

    let report = String::from_utf8_lossy(&child.stdout);
    assert!(child.status.success() && report.contains("1 passed"), "{report}");
    proxy.assert_nobody_came();
}

/// A port that nothing should connect to.
struct Unused(TcpListener);

impl Unused {
    fn listen() -> Self {
        Self(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap())
    }

    fn url(&self) -> String {
        format!("http://{}/", self.0.local_addr().unwrap())
    }

    fn assert_nobody_came(&self) {
        self.0.set_nonblocking(true).unwrap();
        assert_eq!(self.0.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}
