//! A whole station on each shell, through its sockets and its data directory.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "this whole file is a test")]

mod support;

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use async_tungstenite::tungstenite::client::IntoClientRequest;
use async_tungstenite::tungstenite::{self, Message};
use serde_json::{Value, json};

use support::{Running, Shell, note, start, submit, try_start};
use tempfile::tempdir;

on_both_shells!(
    mail_outlives_a_restart_and_goes_when_acknowledged,
    an_inbox_comes_whole_in_pages_or_when_mail_arrives,
    a_bad_submission_is_refused_with_its_cause,
    waiting_mail_can_be_followed_and_cancelled,
    a_token_opens_one_apps_slot_until_it_is_revoked,
    a_login_link_works_once_and_its_cookie_only_from_our_pages,
    another_sites_page_gets_into_the_broker_by_pairing,
    the_apps_folder_is_served_and_nothing_beside_it,
    a_directory_or_port_in_use_is_a_settings_error,
    a_stop_outlives_a_restart_and_the_loss_of_the_store,
    udp_acknowledgements_reach_a_station_that_does_not_listen,
);

fn ids(inbox: &Value) -> Vec<&str> {
    inbox.as_array().unwrap().iter().map(|row| row["id"].as_str().unwrap()).collect()
}

/// An MQTT 5 CONNECT, with a user name and password or with neither.
fn connect_packet(credentials: &[&str]) -> Vec<u8> {
    let flags = if credentials.is_empty() { 0x02 } else { 0xc2 };
    let mut body = [b"\0\x04MQTT\x05", &[flags][..], b"\0\0\0\0\0"].concat();
    for text in credentials {
        body.extend([&[0, text.len() as u8], text.as_bytes()].concat());
    }
    [&[0x10, body.len() as u8], &body[..]].concat()
}

fn tcp_connack(station: &Running, credentials: &[&str]) -> (u8, TcpStream) {
    let mut socket = TcpStream::connect(station.addresses.mqtt).unwrap();
    socket.write_all(&connect_packet(credentials)).unwrap();
    let mut start = [0; 5];
    socket.read_exact(&mut start).unwrap();
    (reason_code(&start), socket)
}

/// From a CONNACK, whose length takes two bytes if its reason string is long.
fn reason_code(connack: &[u8]) -> u8 {
    connack[if connack[1] < 0x80 { 3 } else { 4 }]
}

fn websocket_connack(station: &Running, origin: &str, credentials: &[&str]) -> u8 {
    let address = station.addresses.http;
    let mut request = format!("ws://{address}/mqtt").into_client_request().unwrap();
    request.headers_mut().insert("origin", origin.parse().unwrap());
    request.headers_mut().insert("sec-websocket-protocol", "mqtt".parse().unwrap());
    let (mut socket, _) =
        tungstenite::client(request, TcpStream::connect(address).unwrap()).unwrap();
    for piece in connect_packet(credentials).chunks(5) {
        socket.send(Message::binary(piece.to_vec())).unwrap();
    }
    reason_code(&socket.read().unwrap().into_data())
}

fn mail_outlives_a_restart_and_goes_when_acknowledged(shell: Shell) {
    let folder = tempdir().unwrap();
    let id = submit(&start(shell, folder.path(), &[]), "n0aaa-7");
    let station = start(shell, folder.path(), &[]);
    let us = "N0AAA-7";
    let row = json!({ "id": id, "sourceCallsign": us, "payload": "aGk=", "ttl": null,
        "originatorCallsign": us, "viaCallsign": us });
    assert_eq!(station.json("GET /appapi/Inbound/CHAT", ""), json!([row]));

    let ack = |app| station.call(&format!("POST /AppApi/inbound/{app}/{id}/ack"), &[], "").status();
    assert_eq!([ack("other"), ack("chat"), ack("chat")], [404, 204, 204]);
    assert_eq!(station.json("GET /AppApi/inbound/chat", ""), json!([]));
}

fn an_inbox_comes_whole_in_pages_or_when_mail_arrives(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let large = note("N0AAA-7").replace("aGk=", &"AAAA".repeat(200_000));
    let sent: Value = (0..3).map(|_| station.json("POST /AppApi/outbound", &large)).collect();
    assert_eq!(ids(&station.json("GET /AppApi/inbound/chat", "")), ids(&sent));

    let mut after = "0".to_owned();
    for id in ids(&sent) {
        let page =
            station.call(&format!("GET /AppApi/inbound/chat?limit=1&after={after}"), &[], "");
        assert_eq!(ids(&serde_json::from_str(page.body()).unwrap()), [id]);
        after = page.headers()["dapps-after"].to_str().unwrap().into();
    }
    let wait = |seconds| {
        station.json(&format!("GET /AppApi/inbound/chat?after={after}&wait={seconds}"), "")
    };
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| wait(300));
        assert_eq!(wait(1), json!([]));
        let id = submit(&station, "N0AAA-7");
        assert_eq!(ids(&waiting.join().unwrap()), [id]);
    });
}

fn a_bad_submission_is_refused_with_its_cause(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[("max_message_bytes", "4")]);
    let good = note("N0BBB");
    for (body, status, cause) in [
        ("{".into(), 400, "not valid JSON"),
        ("[]".into(), 400, "expected an object"),
        (note("N0BBB-16"), 400, "destCallsign"),
        (good.replace("chat", "a/b"), 400, "app name"),
        (good.replace("aGk=", ""), 400, "payload"),
        (good.replace("aGk=", "hi!"), 400, "base64"),
        (good.replace('}', r#","ttl":0}"#), 400, "ttl"),
        (good.replace('}', r#","streamId":"a b"}"#), 400, "streamId"),
        (good.replace("aGk=", "AAAAAAAA"), 413, "max_message_bytes"),
    ] {
        let response = station.call("POST /AppApi/outbound", &[], &body);
        assert_eq!(response.status(), status, "{body}");
        assert!(response.body().contains(cause), "{}", response.body());
    }
    assert_eq!(station.call("POST /AppApi/outbound", &[], "").status(), 415);

    let loose = r#"{"APP":"chat","DestCallsign":"N0AAA-7","Payload":"aGk=","TTL":"300","x":[{}]}"#;
    station.json("POST /AppApi/outbound", &format!("\u{feff}{loose}"));
    assert!(station.json("GET /AppApi/inbound/chat", "")[0]["ttl"].as_u64().unwrap() > 200);
}

fn waiting_mail_can_be_followed_and_cancelled(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let path = format!("/AppApi/outbound/{}", submit(&station, "N0BBB"));
    assert_eq!(station.json(&format!("GET {path}"), "")["state"], "queued");
    assert_eq!(station.json("GET /Health", "")["pendingOutboundCount"], 1);
    assert_eq!(station.call(&format!("DELETE {path}"), &[], "").status(), 204);
    assert_eq!(station.json(&format!("GET {path}"), "")["state"], "dropped");
}

fn a_token_opens_one_apps_slot_until_it_is_revoked(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[("auth_required", "true")]);
    let mint = |body| station.json("POST /AppTokens", body)["token"].as_str().unwrap().to_owned();
    let read = |app: &str, token: &str| {
        let headers = [("authorization", &*format!("Bearer {token}"))];
        station.call(&format!("GET /AppApi/inbound/{app}"), &headers, "").status().as_u16()
    };
    let (rotated, token) = (mint(r#"{"app":"chat"}"#), mint(r#"{"app":"chat"}"#));
    mint(r#"{"app":"chat","replace":false}"#);
    assert_eq!(station.call("GET /AppApi/inbound/chat", &[], "").status(), 401);
    assert_eq!(
        [read("chat", &token), read("other", &token), read("chat", &rotated)],
        [200, 403, 401]
    );
    assert_eq!(
        station
            .call("GET /AppTokens", &[("authorization", &format!("Bearer {token}"))], "")
            .status(),
        401
    );
    assert_eq!(tcp_connack(&station, &[]).0, 0x86);
    let (code, mut socket) = tcp_connack(&station, &["chat", &token]);
    assert_eq!(code, 0);

    let admin = [("authorization", station.admin.as_str())];
    assert_eq!(station.call("DELETE /AppTokens/chat", &admin, "").status(), 204);
    socket.read_to_end(&mut Vec::new()).unwrap();
    assert_eq!(read("chat", &token), 401);
}

fn a_login_link_works_once_and_its_cookie_only_from_our_pages(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let link = format!("GET {}", station.json("POST /Login/link", "{}")["path"].as_str().unwrap());
    let login = station.call(&link, &[("x-forwarded-prefix", "/radio")], "");
    assert_eq!(login.headers()["location"], "/radio/");
    assert_eq!(station.call(&link, &[], "").status(), 401);
    let cookie = login.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();

    let stop = |cookie, header| {
        station.call("POST /TxControl/stop", &[("cookie", cookie), header], "").status()
    };
    let (own, forged) = (station.addresses.url(), cookie.replacen('=', "=9", 1));
    assert_eq!(stop(&forged, ("origin", &own)), 401);
    assert_eq!(stop(cookie, ("origin", "null")), 403);
    assert_eq!(stop(cookie, ("origin", "http://127.0.0.1:1")), 403);
    assert_eq!(stop(cookie, ("sec-fetch-site", "same-site")), 403);
    assert_eq!(station.json("GET /TxControl/status", "")["txAllowed"], true);
    assert_eq!(stop(cookie, ("origin", &own)), 302);
    assert_eq!(station.json("GET /TxControl/status", "")["txAllowed"], false);
    assert_eq!(station.call("GET /Health", &[("host", "rebound.example")], "").status(), 403);
}

fn another_sites_page_gets_into_the_broker_by_pairing(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let site = "https://app.example";
    assert_eq!(websocket_connack(&station, "null", &[]), 0);
    assert_eq!(websocket_connack(&station, site, &[]), 0x86);

    let allow = format!("POST /pair?app=chat&origin={site}");
    assert_eq!(station.call(&allow, &[], "").status(), 401);
    let page = station.call(&allow, &[("authorization", &station.admin)], "").into_body();
    assert!(page.contains(&format!("data-origin=\"{site}\"")));
    let token = page.split_once("</pre>").unwrap().0.rsplit_once('>').unwrap().1;
    assert_eq!(websocket_connack(&station, site, &["chat", token]), 0);
}

fn the_apps_folder_is_served_and_nothing_beside_it(shell: Shell) {
    let folder = tempdir().unwrap();
    let apps = folder.path().join("apps");
    fs::create_dir_all(apps.join("Letters")).unwrap();
    fs::write(apps.join("Letters/index.html"), "<p>Dear").unwrap();
    fs::write(apps.join(".env"), "secret").unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink(folder.path().join("admin-token"), apps.join("link")).unwrap();
    let settings = [("apps_dir", apps.to_str().unwrap()), ("apps_port", "0")];
    let station = start(shell, folder.path(), &settings);
    let moved = station.call("GET /apps", &[], "");
    let elsewhere = moved.headers()["location"].to_str().unwrap();
    assert_ne!(elsewhere, format!("{}/apps", station.addresses.url()));
    let get = |path: &str| station.call(&format!("GET {elsewhere}{path}"), &[], "");

    assert!(get("/").body().contains("href=\"Letters/\""));
    assert_eq!(get("/Letters").headers()["location"], "/apps/Letters/");
    assert_eq!(get("/Letters/").body(), "<p>Dear");
    assert_eq!(get("/Letters/").headers()["content-type"], "text/html; charset=utf-8");
    for path in ["/../admin-token", "/%2e%2e%2fadmin-token", "/.env", "/link", "/missing"] {
        assert_eq!(get(path).status(), 404, "{path}");
    }
}

fn a_directory_or_port_in_use_is_a_settings_error(shell: Shell) {
    let (folder, other) = (tempdir().unwrap(), tempdir().unwrap());
    let station = start(shell, folder.path(), &[]);
    let port = station.addresses.mqtt.port().to_string();
    for (outcome, cause) in [
        (try_start(shell, folder.path(), &[]), "already running"),
        (try_start(shell, other.path(), &[("mqtt", &port)]), "mqtt_port"),
    ] {
        let failure = outcome.err().unwrap();
        assert!(failure.to_string().contains(cause), "{failure}");
        assert_eq!(failure.exit_code(), 78);
    }
    assert!(folder.path().join("node.json").exists());
}

fn a_stop_outlives_a_restart_and_the_loss_of_the_store(shell: Shell) {
    let folder = tempdir().unwrap();
    let restart = || start(shell, folder.path(), &[]);
    let allowed = || restart().json("GET /TxControl/status", "")["localAllowed"] == true;
    assert!(allowed());
    restart().json("POST /TxControl/stop", "{}");
    assert!(!allowed());

    fs::remove_file(folder.path().join("store.redb")).unwrap();
    assert!(!allowed() && !allowed());

    restart().json("POST /TxControl/resume", "{}");
    assert!(allowed());
}

fn udp_acknowledgements_reach_a_station_that_does_not_listen(shell: Shell) {
    let (near_folder, far_folder) = (tempdir().unwrap(), tempdir().unwrap());
    let open = [("callsign", "N0BBB"), ("udp", "127.0.0.1:0"), ("udp_accept_unknown", "true")];
    let far = start(dapps_smol::runtime, far_folder.path(), &open);
    let neighbour = format!("N0BBB@udp:{}", far.addresses.udp.unwrap());
    let near = start(shell, near_folder.path(), &[("neighbour", &neighbour)]);

    let id = submit(&near, "N0BBB");

    assert_eq!(ids(&far.json("GET /AppApi/inbound/chat?wait=60", "")), [&id]);
    near.wait_for(&format!("GET /AppApi/outbound/{id}"), |status| status["state"] == "forwarded");
    let rows =
        near.wait_for("GET /Transmissions?kind=forward&target=n0bbb", |rows| rows != &json!([]));
    assert_eq!(rows[0]["messageId"], id);
}
