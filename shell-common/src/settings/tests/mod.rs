use std::time::Duration;

use dapps_core::Route;

use super::*;

mod radios;

const BASE: [(&str, &str); 2] = [("callsign", "N0AAA-7"), ("data_dir", "data")];

fn with(pairs: &[(&str, &str)]) -> Result<Settings, Failure> {
    Settings::from_pairs(BASE.iter().chain(pairs).copied())
}

fn file_sources(content: impl AsRef<[u8]>) -> Result<Sources, Failure> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    let mut sources = Sources::default();
    sources.add_flag("--data-dir", "data_dir", "data")?;
    sources.add_file(file.path()).map(|()| sources)
}

fn from_file(content: impl AsRef<[u8]>) -> Result<Settings, Failure> {
    Settings::resolve(&file_sources(content)?)
}

fn call(text: &str) -> Callsign {
    text.parse().unwrap()
}

fn agw(host: &str, port: u16) -> Option<PacketNode> {
    Some(PacketNode::Agw { host: host.into(), port })
}

#[test]
fn a_callsign_alone_listens_on_loopback_with_no_bearer() {
    let settings = with(&[]).unwrap();
    assert_eq!(settings.node, Config::new(call("N0AAA-7")));
    assert_eq!(settings.http_address().to_string(), "127.0.0.1:5000");
    assert_eq!(settings.mqtt_address().to_string(), "127.0.0.1:1883");
    assert_eq!(settings.udp_address(), None);
}

#[test]
fn a_flag_beats_the_environment_which_beats_the_file() {
    let file =
        "callsign = 'N0AAA'\nbaud = 300\nmqtt_port = 1\nhttp_port = 1\nneighbours = ['N0BBB']";
    let mut sources = file_sources(file).unwrap();
    sources.add_flag("--http", "http", "3").unwrap();
    for (name, value) in [("MQTT_PORT", "2"), ("HTTP_PORT", "2"), ("NEIGHBOURS", "N0CCC")] {
        sources.add_variable(&format!("DAPPS_{name}"), value).unwrap();
    }
    let settings = Settings::resolve(&sources).unwrap();
    assert_eq!((settings.node.baud, settings.mqtt_port, settings.http_port), (300, 2, 3));
    assert_eq!(settings.node.neighbours, [Neighbour::new(call("N0CCC"), Link::Radio { port: 1 })]);
}

#[test]
fn a_name_that_is_like_no_setting_gets_no_suggestion() {
    let error = with(&[("routing_algorithm", "meshcore")]).err().unwrap().to_string();
    assert!(error.ends_with(r#"there is no setting "routing_algorithm""#), "{error}");
}

#[test]
fn under_pdn_the_callsign_is_the_one_given_or_else_the_nodes_with_an_ssid() {
    let callsign = |file: &str, variables: &[(&str, &str)]| {
        let mut sources = file_sources(file).unwrap();
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        sources.add_callsign_from_pdn(variable).unwrap();
        Settings::resolve(&sources).unwrap().node.callsign
    };
    let (node, own) = (("PDN_NODE_CALLSIGN", "N0AAA-1"), "callsign = 'N0BBB'");
    assert_eq!(callsign("", &[node]), call("N0AAA-7"));
    assert_eq!(callsign("", &[node, ("DAPPS_SSID", "9")]), call("N0AAA-9"));
    assert_eq!(callsign(own, &[node]), call("N0BBB"));
    assert_eq!(callsign(own, &[node, ("PDN_APP_CALLSIGN", "N0CCC-3")]), call("N0CCC-3"));
}

#[test]
fn the_legacy_daemons_variables_work_or_are_named_as_ignored() {
    let mut sources = file_sources("neighbour = 'N0BBB'").unwrap();
    for (name, value) in [
        ("DAPPS_CALLSIGN", "n0aaa-7"),
        ("DAPPS_NODE_HOST", "pi.example"),
        ("DAPPS_DEFAULT_BEARER_PORT", "1"),
        ("ASPNETCORE_URLS", "https://*:443;http://+:8080/"),
        ("DAPPS_MAX_MESSAGE_BYTES", "0"),
        ("DAPPS_MESH_CORE_ENABLED", "false"),
        ("DAPPS_KILL_SWITCH_URL", "https://localhost/"),
    ] {
        sources.add_variable(name, value).unwrap();
    }
    let settings = Settings::resolve(&sources).unwrap();
    assert_eq!(settings.node.packet_node, agw("pi.example", 8000));
    assert_eq!(settings.node.neighbours[0].link, Link::Radio { port: 2 });
    assert_eq!(settings.node.max_message_bytes, 16 << 20);
    assert_eq!(settings.http_address().to_string(), "0.0.0.0:8080");
    assert!(sources.warnings[0].starts_with("DAPPS_MESH_CORE_ENABLED is ignored"));
    assert!(sources.warnings[1].starts_with("DAPPS_KILL_SWITCH_URL is ignored"));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let tidy = "callsign = \"N0AAA-7\"\nsession_tail_seconds = 90\nreceived_memory_seconds = 3600\n\
        max_stored_bytes = 2097152\nagw = \"localhost:8001\"\nneighbours = [\"N0BBB@2\"]\n\
        routes = [\"*=N0BBB\"]\n";
    let loose = "  Callsign = \" n0aaa-7 \"  \nsession-tail-seconds = '1m 30s' # idle\n\n\
        receivedMemorySeconds = '1 H'\nMAX_STORED_BYTES = '2 MiB'\nagw_port = '8001'\n\
        neighbor = 'n0bbb @ 2'\nroute = '* = n0bbb'";
    let expected = from_file(tidy).unwrap().node;
    assert_eq!(expected.session_tail, Duration::from_secs(90));
    assert_eq!(expected.packet_node, agw("localhost", 8001));
    assert_eq!(expected.routes, [Route::new(None, call("N0BBB"))]);

    let notepad = format!("\u{feff}{}", tidy.replace('\n', "\r\n"));
    let utf16: Vec<u8> = notepad.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [loose.as_bytes(), notepad.as_bytes(), &utf16] {
        assert_eq!(from_file(saved).unwrap().node, expected);
    }
}

#[test]
fn a_mistake_in_a_file_is_refused_with_its_line_and_cause() {
    for (line, cause) in [
        ("buad = 1200", "the nearest is baud"),
        ("node_host = pi.example", "write node_host = \"pi.example\""),
        ("node_host = “pi”", "straight quotes"),
        ("apps_dir = \"C:\\temp\"", "single quotes"),
        ("[node]", "is a section"),
        ("CALLSIGN = 'N0BBB'", "also set at"),
        ("baud = '1,200'", "whole number"),
        ("mqtt = 'localhost:70000'", "from 0 to 65535"),
        ("session_tail_seconds = '1h'", "from 0 to 600"),
        ("received_memory_seconds = '99999999999999999w'", "number of seconds"),
        ("auth_required = 'maybe'", "true or false"),
        ("neighbours = ['N0BBB@0']", "radio port"),
        ("neighbours = ['N0BBB@udp:host']", "port is missing"),
        ("neighbours = ['N0BBB', 'n0bbb@1']", "listed twice"),
        ("neighbours = ['N0AAA']", "this station itself"),
        ("routes = ['*=N0BBB']", "not a neighbour"),
    ] {
        let failure = from_file(format!("callsign = 'N0AAA'\n{line}\n")).unwrap_err();
        let message = failure.to_string();
        assert!(message.contains("line 2: ") && message.contains(cause), "{line}: {message}");
        assert_eq!(failure.exit_code(), 78);
    }
}

#[test]
fn a_callsign_that_cannot_go_on_air_is_refused_only_with_a_radio() {
    for callsign in ["N0CALL", "N0AAABB"] {
        assert!(with(&[("callsign", callsign)]).is_ok());
        assert!(with(&[("callsign", callsign), ("agw", "localhost")]).is_err());
    }
}

#[test]
fn a_udp_neighbour_gets_a_socket_for_its_acknowledgements() {
    let socket = |neighbour| with(&[("neighbour", neighbour)]).unwrap().udp_address().unwrap();
    assert_eq!(socket("N0BBB@udp:127.0.0.1:9").to_string(), "127.0.0.1:0");
    assert_eq!(socket("N0BBB@udp:pi.example:9").to_string(), "0.0.0.0:0");
    assert_eq!(socket("N0BBB@udp:[::1]:9").to_string(), "[::]:0");
}

#[test]
fn what_is_shown_reads_back_the_same() {
    let neighbours = ("neighbours", "N0BBB@udp:[::1]:9,noack, N0CCC N0DDD@3");
    let settings = with(&[neighbours, ("route", "N0EEE=N0CCC"), ("agw", "pi:1")]).unwrap();
    assert_eq!(
        settings.node.neighbours[0].link,
        Link::Udp { host: "::1".into(), port: 9, no_ack: true }
    );
    let set = settings.show().filter(|shown| !shown.value.is_null());
    let file: String = set.map(|shown| format!("{} = {}\n", shown.name, shown.value)).collect();
    assert_eq!(from_file(file).unwrap().node, settings.node);
}

const SCRIPTED: &str = "callsign = 'N0AAA'\nneighbours = ['N0BBB']\n\n[[neighbour]]\n\
    callsign = 'n0ccc-7'\nconnect_via = 'N0HIL'\nsession_tail_seconds = '1m'\n\
    connect_script = ['C N0CCC, now|Connected {ok}', 'DAPPS|DAPPSv1>']\n";

#[test]
fn a_neighbour_with_a_script_is_a_table_in_the_file() {
    let neighbours = from_file(SCRIPTED).unwrap().node.neighbours;
    assert_eq!(neighbours[0], Neighbour::new(call("N0BBB"), Link::Radio { port: 1 }));
    assert_eq!(neighbours[1].connect_via, Some(call("N0HIL")));
    assert_eq!(neighbours[1].session_tail, Some(Duration::from_secs(60)));
    let script = neighbours[1].connect_script.as_ref().unwrap();
    assert_eq!(script.to_string(), "C N0CCC, now|Connected {ok}\nDAPPS|DAPPSv1>");
}

#[test]
fn a_mistake_in_a_table_is_refused_with_the_tables_line() {
    for (fields, cause) in [
        ("callsign = 'N0DDD'\nconect_via = 'N0HIL'", "the nearest is connect_via"),
        ("callsign = 'N0DDD'\nconnect_via = 'N0HIL'", "needs a connect_script"),
        ("callsign = 'N0DDD'\nconnect_script = 'A|B'", "must expect DAPPSv1>"),
        ("port = 2", "callsign is missing"),
    ] {
        let message = from_file(format!("{SCRIPTED}[[neighbour]]\n{fields}")).unwrap_err();
        let message = message.to_string();
        assert!(message.contains("line 9: ") && message.contains(cause), "{message}");
    }
}

fn stored(rows: &[(&str, &str)]) -> Stored {
    rows.iter().map(|(row, text)| (row.to_string(), text.to_string())).collect()
}

#[test]
fn what_is_stored_is_the_weakest_but_its_neighbours_are_added() {
    let given = with(&[("baud", "300"), ("neighbour", "N0BBB@2")]).unwrap();
    let settings = given.with_stored(stored(&[
        ("baud", "9600"),
        ("airtime_limit_percent", "10"),
        ("http_port", "1"),
        ("neighbours/N0BBB", "N0BBB@3"),
        ("neighbours/N0CCC", "N0CCC"),
    ]));
    assert_eq!((settings.node.baud, settings.node.airtime_limit_percent), (300, 10));
    assert_eq!(settings.http_port, 5000);
    let links: Vec<_> = settings.node.neighbours.iter().map(|it| it.link.clone()).collect();
    assert_eq!(links, [Link::Radio { port: 2 }, Link::Radio { port: 1 }]);
}

#[test]
fn a_stored_row_that_cannot_work_is_named_and_takes_no_other_with_it() {
    let rows = [("baud", "1"), ("neighbours/N0AAA-7", "N0AAA-7"), ("neighbours/N0CCC", "N0CCC")];
    let settings = with(&[]).unwrap().with_stored(stored(&rows));
    assert_eq!((settings.node.baud, settings.node.neighbours.len()), (1200, 1));
    let warnings = settings.warnings();
    assert!(warnings[0].starts_with("the saved baud is not in use"), "{warnings:?}");
    assert!(warnings[1].ends_with("N0AAA-7 is this station itself"), "{warnings:?}");
}

#[test]
fn debug_shows_no_password() {
    let script = r#"{"callsign": "N0BBB", "connect_script": "hunter2|DAPPSv1>"}"#;
    let base = [("callsign", "N0AAA"), ("data_dir", "data"), ("rhp", "9000")];
    let secrets = [("rhp_pass", "hunter2"), ("neighbours", script)];
    let shown = format!("{:?}", Settings::from_pairs(base.into_iter().chain(secrets)).unwrap());
    assert!(shown.contains("N0BBB") && !shown.contains("hunter2"), "{shown}");
}

#[test]
fn a_legacy_code_page_is_harmless_in_a_comment_and_named_anywhere_else() {
    let settings = from_file(b"# caf\xe9\ncallsign = 'N0AAA-7' # 5\xb0 north").unwrap();
    assert_eq!(settings.node.callsign, call("N0AAA-7"));
    for file in [&b"\nrhp_pass = 'caf\xe9'"[..], b"\ncallsign = \x93N0AAA-7\x94"] {
        let error = from_file(file).err().unwrap().to_string();
        assert!(error.contains("line 2: the text is not UTF-8"), "{error}");
    }
}
