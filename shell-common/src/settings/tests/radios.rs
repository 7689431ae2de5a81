//! Named radios, and the paths to neighbours.

use serde_json::json;

use super::*;

const VHF: (&str, &str) = ("radio", "vhf=agw:localhost:8000");
const HF: (&str, &str) = ("radio", "hf=agw:localhost:8010,baud=300");

fn paths(settings: &Settings) -> Vec<String> {
    let path = |it: &NeighbourSpec| format!("{}@{}", it.callsign, settings.path_of(it));
    settings.neighbours.iter().map(path).collect()
}

fn changed<T>(
    settings: &Settings,
    edit: impl FnOnce(&mut Draft) -> Result<T, String>,
) -> Result<Settings, String> {
    let mut draft = Draft { settings, stored: settings.stored.clone() };
    edit(&mut draft)?;
    draft.finish()
}

fn add(settings: &Settings, neighbour: &str, replacing: &Replacing) -> Result<Settings, String> {
    changed(settings, |draft| draft.put_neighbour(NeighbourSpec::parse(neighbour)?, replacing))
}

fn add_radio(settings: &Settings, radio: &str) -> Result<Settings, String> {
    changed(settings, |draft| draft.put_radio(Radio::from_word(radio)?, false))
}

#[test]
fn a_radio_reads_the_same_as_a_flag_a_list_or_a_table() {
    let vhf = "VHF=agw:localhost:8000,baud=1200,baud.2=9600,airtime_limit_percent.2=10%";
    let node = "node=rhp:[::1]:9000,user=me,password=a:b=";
    let expected = with(&[("radio", vhf), ("radio", node)]).unwrap().node.radios;
    assert_eq!((expected[0].baud, expected[0].ports[0].baud), (Some(1200), Some(9600)));
    assert_eq!(with(&[("radios", &format!("{vhf}, {node}"))]).unwrap().node.radios, expected);
    let file = "callsign = 'N0AAA'\n[[radio]]\nname = 'vhf'\nkind = 'AGW'\n\
        address = 'localhost:8000'\nbaud = 1200\n'baud.2' = 9600\nairtime_limit_percent.2 = 10\n\
        [[radio]]\nname = 'node'\nkind = 'rhpv2'\naddress = '[::1]:9000'\nuser = 'me'\n\
        password = 'a:b='";
    assert_eq!(from_file(file).unwrap().node.radios, expected);
    let saved = add_radio(&add_radio(&with(&[]).unwrap(), vhf).unwrap(), node).unwrap();
    assert_eq!(saved.node.radios, expected);
}

#[test]
fn a_radio_that_cannot_work_is_refused_with_its_cause() {
    for (name, text, cause) in [
        ("radio", "agw:localhost:8001", "write a radio as NAME=KIND:ADDRESS"),
        ("radio", "hf=localhost:8001", "must be agw or rhp"),
        ("radio", "hf=agw:localhost", "port is missing"),
        ("radio", "hf=agw:localhost:1,buad=300", "the nearest is baud"),
        ("radio", "hf=agw:localhost:1,baud=300,baud=1200", "given twice"),
        ("radio", "hf=agw:localhost:1,baud.uhf=300", "its ports are numbers"),
        ("radio", "VHF=agw:localhost:1", "two radios are named vhf"),
        ("radio", "hf=agw:127.0.0.1:8000", "radio vhf and radio hf are both at"),
        ("agw", "8000", "the unnamed radio and radio vhf are both at"),
        ("callsign", "N0CALL", "placeholder"),
        ("neighbour", "N0BBB@vfh", "no radio named vfh; use vhf"),
        ("neighbour", "N0BBB@vfh:1", "no radio named vfh; use vhf"),
        ("neighbour", "N0BBB N0BBB@vhf", "listed twice"),
        ("neighbour", "N0BBB@udp:a:1 N0BBB@udp:b:1", "listed twice"),
        ("discovery_channel", "vfh:1", "no radio named vfh"),
        ("discovery_channel", "1, vhf", "listed twice"),
    ] {
        let message = with(&[VHF, (name, text)]).unwrap_err().to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

#[test]
fn a_radios_password_is_never_shown_and_outlasts_a_change() {
    let settings = add_radio(&with(&[]).unwrap(), "n=rhp:pi:1,user=me,pass=hunter2").unwrap();
    let shown = settings.show().find(|it| it.name == "radios").unwrap().value;
    let all = format!("{shown} {settings:?} {:?}", settings.stored_without_secrets());
    assert!(all.contains("pi:1") && !all.contains("hunter2"), "{all}");

    let mut sent = shown;
    sent[0]["baud"] = json!(300);
    let after = changed(&settings, |draft| draft.set("radios", &sent)).unwrap();
    assert_eq!(after.node.radios[0].baud, Some(300));
    assert_eq!(after.node.radios[0].packet_node, settings.node.radios[0].packet_node);

    for slip in ["n=rhp:pi:1,user=me,pass=a,hunter2=x", "n=rhp:pi,user=me,pass=hunter2"] {
        assert!(!with(&[("radio", slip)]).unwrap_err().to_string().contains("hunter2"));
        assert!(!from_file(format!("radio = {slip}")).unwrap_err().to_string().contains("hunter2"));
    }
}

#[test]
fn a_list_of_neighbours_is_cut_where_it_was_meant() {
    for (text, expected) in [
        ("N0BBB-7 via N0DIG", "N0BBB-7@vhf:1 via N0DIG"),
        ("n0bbb @ hf:2  V wide1-1,relay", "N0BBB@hf:2 via WIDE1-1,RELAY"),
        ("N0BBB 2E0CCC HUB-7 N0BBB@hf", "N0BBB@vhf:1|2E0CCC@vhf:1|HUB-7@vhf:1|N0BBB@hf:1"),
        ("HUB, RELAY", "HUB@vhf:1|RELAY@vhf:1"),
        ("N0BBB via N0DIG; N0CCC", "N0BBB@vhf:1 via N0DIG|N0CCC@vhf:1"),
        ("N0BBB via N0DIG,N0CCC@2", "N0BBB@vhf:1 via N0DIG|N0CCC@vhf:2"),
        ("N0BBB via N0DIG,N0CCC via N0DIG", "N0BBB@vhf:1 via N0DIG|N0CCC@vhf:1 via N0DIG"),
        ("N0BBB,source_ssid=3 via N0DIG", "N0BBB@vhf:1 via N0DIG"),
    ] {
        let settings = with(&[VHF, HF, ("neighbours", text)]).unwrap();
        assert_eq!(paths(&settings).join("|"), expected);
        let set = settings.show().filter(|shown| !shown.value.is_null());
        let file: String = set.map(|shown| format!("{} = {}\n", shown.name, shown.value)).collect();
        assert_eq!(from_file(file).unwrap().node, settings.node);
    }
}

#[test]
fn no_stray_word_becomes_a_callsign() {
    for (text, cause) in [
        ("N0BBB-7 port 2", "CALL@PORT"),
        ("N0BBB-7 port=2", "CALL@PORT"),
        ("N0BBB-7, port2", "is no callsign"),
        ("N0BBB-7; via; N0DIG", "is no callsign"),
        ("N0BBB-7,2", "is no callsign"),
        ("N0BBB-7 70cm", "is no callsign"),
        ("N0BBB-7 through N0DIG", "is no callsign"),
        ("N0BBB-7 # the hill", "is no callsign"),
        ("N0BBB-7,noack", "does not belong"),
        ("via N0DIG", "is no callsign"),
        ("N0BBB-7 via", "1 to 7 digipeaters"),
        ("N0BBB-7 via hf", "is no callsign"),
        ("N0BBB-7 via N0DIG port 2", "is no callsign"),
        ("N0BBB-7 via N0DIG N0CCC", "a digipeater or another neighbour"),
        ("N0BBB-7 via N0DIG, N0CCC", "a digipeater or another neighbour"),
        ("N0BBB-7 via N0AAA-7", "an end of the link"),
        ("N0BBB-7@udp:pi:1 via N0DIG", "not a UDP one"),
        ("N0BBB-7,source_ssid=16", "from 0 to 15"),
    ] {
        let message = with(&[("neighbours", text)]).unwrap_err().to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

#[test]
fn only_an_rhp_port_goes_by_a_name() {
    let rhp = ("rhp", "9000");
    assert_eq!(paths(&with(&[rhp, ("neighbour", "N0BBB@UHF")]).unwrap()), ["N0BBB@uhf"]);
    assert!(with(&[("agw", "8000"), ("neighbour", "N0BBB@uhf")]).is_err());
    assert!(with(&[rhp, ("neighbour", "N0BBB via N0DIG")]).is_err());
}

#[test]
fn saving_a_neighbour_again_changes_it_but_a_path_on_another_radio_is_added() {
    let given = with(&[("agw", "8000"), HF]).unwrap();
    let mut settings = given.with_stored(stored(&[("neighbours/N0BBB", "N0BBB@3")]));
    for (neighbour, replacing, expected) in [
        ("N0BBB@2", Replacing::Alike, "N0BBB@2"),
        ("N0BBB@udp:pi:1", Replacing::Alike, "N0BBB@udp"),
        ("N0BBB@hf", Replacing::Alike, "N0BBB@udp|N0BBB@hf:1"),
        ("N0BBB@hf via N0DIG", Replacing::Alike, "N0BBB@udp|N0BBB@hf:1 via N0DIG"),
        ("N0BBB@1", Replacing::Only(None), "N0BBB@udp|N0BBB@1|N0BBB@hf:1 via N0DIG"),
        ("N0BBB@2", Replacing::Only(Some("udp".into())), "N0BBB@1|N0BBB@2|N0BBB@hf:1 via N0DIG"),
    ] {
        settings = add(&settings, neighbour, &replacing).unwrap();
        assert_eq!(paths(&settings).join("|"), expected);
    }

    settings = changed(&settings, |draft| draft.put(&Route::new(None, call("N0BBB")))).unwrap();
    for (path, left, hints) in [(Some("hf"), 2, 1), (Some("2"), 1, 1), (None, 0, 0)] {
        settings = changed(&settings, |it| it.remove_neighbour(&call("N0BBB"), path)).unwrap();
        assert_eq!((paths(&settings).len(), settings.node.routes.len()), (left, hints));
    }
}

#[test]
fn a_neighbour_that_a_flag_gives_can_gain_a_path_but_not_lose_its_own() {
    let given = with(&[VHF, HF, ("neighbour", "N0BBB")]).unwrap();
    let both = add(&given, "N0BBB@hf", &Replacing::Alike).unwrap();
    assert_eq!(paths(&both), ["N0BBB@vhf:1", "N0BBB@hf:1"]);
    assert!(add(&both, "N0BBB@2", &Replacing::Alike).unwrap_err().contains("is set by"));
}

#[test]
fn a_neighbour_that_names_no_radio_never_moves_to_another() {
    let one = add_radio(&with(&[("neighbour", "N0BBB")]).unwrap(), VHF.1).unwrap();
    let two = add_radio(&one, HF.1).unwrap();
    assert_eq!(paths(&two), ["N0BBB@vhf:1"]);
    assert_eq!(two.node.neighbours[0].link.to_string(), "radio port vhf:1");
    assert!(two.warnings().is_empty());

    let unnamed = changed(&two, |draft| draft.set("agwPort", &json!(8020))).unwrap_err();
    assert!(unnamed.contains("would move N0BBB from radio vhf to the unnamed radio"), "{unnamed}");
    let removed = changed(&two, |draft| draft.remove_radio("vhf".parse().unwrap())).unwrap_err();
    assert!(removed.starts_with("N0BBB uses radio vhf"), "{removed}");

    let saved = add(&with(&[VHF, HF]).unwrap(), "N0CCC", &Replacing::Alike).unwrap().stored;
    assert_eq!(paths(&with(&[HF, VHF]).unwrap().with_stored(saved)), ["N0CCC@vhf:1"]);
}

#[test]
fn a_faulty_row_does_not_take_the_neighbours_of_a_saved_radio_with_it() {
    let rows = [("baud", "1"), ("neighbours/N0BBB", "N0BBB@hf:1"), ("radios/hf", HF.1)];
    assert_eq!(paths(&with(&[]).unwrap().with_stored(stored(&rows))), ["N0BBB@hf:1"]);
}
