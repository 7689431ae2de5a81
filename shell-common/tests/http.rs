//! The doors, secrets and saved settings of a whole station, and its description of itself.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "this whole file is a test")]

#[allow(dead_code, reason = "the other tests use the rest")]
mod support;

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};

use serde_json::{Value, json};
use support::{Running, Shell, start, submit};
use tempfile::tempdir;

on_both_shells!(
    a_wait_for_mail_ends_empty_handed_once_its_door_has_closed,
    a_name_that_is_not_ours_gets_no_login_form_and_no_guesses,
    a_link_from_nowhere_cannot_make_the_node_dial,
    a_stop_sent_with_the_settings_is_refused_in_any_spelling,
    operational_shows_no_connect_script,
    a_whole_number_may_be_written_with_a_point,
    a_saved_port_that_is_taken_stays_named_and_blocks_no_other_change,
    the_app_api_does_what_its_schemas_say,
);

fn admin(station: &Running, line: &str, body: &str) -> u16 {
    station.call(line, &[("authorization", &station.admin)], body).status().as_u16()
}

fn log_in(station: &Running, headers: &[(&str, &str)]) -> String {
    let link = format!("GET {}", station.json("POST /Login/link", "{}")["path"].as_str().unwrap());
    let login = station.call(&link, headers, "");
    login.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap().into()
}

fn a_wait_for_mail_ends_empty_handed_once_its_door_has_closed(shell: Shell) {
    let closings = [
        (&[("auth_required", "true")][..], "DELETE /AppTokens/chat", ""),
        (&[], "POST /Config", r#"{"authRequired": true}"#),
    ];
    for (settings, line, body) in closings {
        let folder = tempdir().unwrap();
        let station = start(shell, folder.path(), settings);
        let minted = station.json("POST /AppTokens", r#"{"app": "chat"}"#);
        let token = if settings.is_empty() { "none" } else { minted["token"].as_str().unwrap() };
        let mut app = TcpStream::connect(station.addresses.http).unwrap();
        let headers = format!("Host: localhost\r\nAuthorization: Bearer {token}");
        let wait = format!("GET /AppApi/inbound/chat?wait=60 HTTP/1.0\r\n{headers}\r\n\r\n");
        app.write_all(wait.as_bytes()).unwrap();
        // Gives the wait time to begin.
        station.json("POST /AppTokens", r#"{"app": "other"}"#);

        assert!(admin(&station, line, body) < 300);
        submit(&station, "N0AAA-7");
        let mut reply = String::new();
        app.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.0 401"), "{reply}");
    }
}

fn a_name_that_is_not_ours_gets_no_login_form_and_no_guesses(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let page =
        [("host", "other.example"), ("origin", "http://other.example"), ("accept", "text/html")];
    for (line, body) in [("GET /", ""), ("GET /Login", ""), ("POST /Login", "password=guess")] {
        let response = station.call(line, &page, body);
        assert_eq!(response.status(), 403, "{line}");
        assert!(response.body().contains("allowed_hosts"), "{}", response.body());
    }
    // A link's code is a credential, and so is the cookie that it gives.
    let cookie = log_in(&station, &page);
    assert_eq!(station.call("GET /", &[page[0], ("cookie", &cookie)], "").status(), 200);
}

fn a_link_from_nowhere_cannot_make_the_node_dial(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let cookie = log_in(&station, &[]);
    let own = station.addresses.mqtt.port();
    let test = format!("GET /Config/detect-bearer?host=127.0.0.1&agwPort={own}");
    assert_eq!(station.call(&test, &[("cookie", &cookie)], "").status(), 403);
    let from_our_script = [("cookie", &*cookie), ("content-type", "application/json")];
    assert_eq!(station.call(&test, &from_our_script, "").status(), 200);
}

fn a_stop_sent_with_the_settings_is_refused_in_any_spelling(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    for body in [json!({ "txEnabled": "False" }), json!({ "tx_enabled": 0 })] {
        assert_eq!(admin(&station, "POST /Config", &body.to_string()), 400, "{body}");
    }
    assert_eq!(admin(&station, "POST /Config", r#"{"txEnabled": true}"#), 200);
}

fn operational_shows_no_connect_script(shell: Shell) {
    let folder = tempdir().unwrap();
    let neighbour = r#"{"callsign": "N0BBB", "connect_script": "hunter2|DAPPSv1>"}"#;
    let station = start(shell, folder.path(), &[("neighbours", neighbour)]);
    let shown = station.json("GET /Operational?full=true", "");
    assert_eq!(shown["tables"]["neighbours"][0]["connectScriptStepCount"], 1);
    assert!(!shown.to_string().contains("hunter2"), "{shown}");
}

fn a_whole_number_may_be_written_with_a_point(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    station.json("POST /Config", r#"{"baud": 9600.0}"#);
    assert_eq!(station.json("GET /Config", "")["baud"], 9600);
    assert_eq!(admin(&station, "POST /Config", r#"{"baud": 9600.5}"#), 400);
    assert_eq!(admin(&station, "POST /Neighbours", r#"{"callsign": "N0BBB", "port": 2.0}"#), 204);
    assert_eq!(station.json("GET /Neighbours", "")[0]["port"], 2);
}

fn a_saved_port_that_is_taken_stays_named_and_blocks_no_other_change(shell: Shell) {
    let folder = tempdir().unwrap();
    let free = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let saved = json!({ "udpListenHost": "127.0.0.1", "udpListenPort": free.port() });
    start(shell, folder.path(), &[]).json("POST /Config", &saved.to_string());
    let _taken = UdpSocket::bind(free).unwrap();

    let station = start(shell, folder.path(), &[]);
    let is_named =
        || station.json("GET /Status", "")["warnings"].to_string().contains("udp_listen");
    assert!(is_named());
    assert_eq!(admin(&station, "POST /Config", r#"{"baud": 9600}"#), 200);
    assert_eq!(admin(&station, "POST /Neighbours", r#"{"callsign": "N0BBB"}"#), 204);
    assert!(is_named());
    assert_eq!(admin(&station, "POST /Config", r#"{"udpListenPort": 0}"#), 200);
    assert!(!is_named());
}

#[track_caller]
fn assert_fits(value: &Value, schema: &Value) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            assert_fits(&items[0], &schema["items"]);
            "array"
        }
        Value::Object(fields) => {
            assert!(fields.keys().eq(schema["properties"].as_object().unwrap().keys()), "{value}");
            fields.iter().for_each(|(key, field)| assert_fits(field, &schema["properties"][key]));
            "object"
        }
    };
    assert!(schema["type"].to_string().contains(kind), "{value} is not {schema}");
}

fn the_app_api_does_what_its_schemas_say(shell: Shell) {
    let folder = tempdir().unwrap();
    let station = start(shell, folder.path(), &[]);
    let paths = &station.json("GET /openapi/v1.json", "")["paths"];
    let schema = |part: &Value| part["content"]["application/json"]["schema"].clone();
    let reply = |path: &str, method: &str| schema(&paths[path][method]["responses"]["200"]);

    let body = schema(&paths["/AppApi/outbound"]["post"]["requestBody"]);
    let fields = body["properties"].as_object().unwrap();
    let example: Value = fields.iter().map(|(key, it)| (key, it["examples"][0].clone())).collect();
    let sent = station.json("POST /AppApi/outbound", &example.to_string());
    assert_fits(&sent, &reply("/AppApi/outbound", "post"));
    for key in fields.keys() {
        let mut wrong = example.clone();
        wrong[key] = json!([]);
        assert_eq!(admin(&station, "POST /AppApi/outbound", &wrong.to_string()), 400, "{key}");
    }

    let status = format!("GET /AppApi/outbound/{}", sent["id"].as_str().unwrap());
    assert_fits(&station.json(&status, ""), &reply("/AppApi/outbound/{id}", "get"));
    let inbox = station.json("GET /AppApi/inbound/chat?wait=30", "");
    assert_fits(&inbox, &reply("/AppApi/inbound/{app}", "get"));
    assert!(paths["/AppApi/inbound/{app}/{id}/ack"]["post"]["responses"]["204"].is_object());
}
