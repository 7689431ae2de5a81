//! The simulator itself. `tests/run sim` runs many more seeds, optimised.

use dapps_sim::Plan;

const PAIR: &str = r#"
minutes = 5
station = [{ callsign = "N0AAA-7" }, { callsign = "N0BBB-7", software = "classic" }]
link = [{ chain = ["N0AAA-7", "N0BBB-7"] }]
traffic = [{ messages = 4, bytes = 100 }]
"#;

#[test]
fn a_seed_holds_and_tells_the_same_story_twice() {
    let [first, again, other] = [1, 1, 2].map(|seed| Plan::from_seed(seed).run(true));
    assert!(first.violation.is_none(), "{:?}\n{}", first.violation, first.excerpt());
    assert!(first.difference_from(&again).is_none());
    assert!(first.difference_from(&other).is_some());
}

#[test]
fn a_scenario_reports_delivery_delay_and_airtime() {
    let report = Plan::from_scenario(PAIR).unwrap().run(false).report().unwrap();
    let words = report.split_whitespace().collect::<Vec<_>>().join(" ");
    for expected in ["2 stations, 4 messages", "delivered 4 100.0%", "delay: median", "airtime:"] {
        assert!(words.contains(expected), "{report}");
    }
}

#[test]
fn the_example_scenarios_can_be_read() {
    for text in
        [include_str!("../../scenarios/valley.toml"), include_str!("../../scenarios/region.toml")]
    {
        assert_eq!(Plan::from_scenario(text).err(), None);
    }
}

#[test]
fn a_faulty_scenario_is_refused_with_its_fault() {
    for (right, wrong, error) in [
        (r#", "N0BBB-7"]"#, r#", "N0CCC"]"#, r#"there is no station "N0CCC""#),
        (r#", "N0BBB-7"]"#, "]", "no chain of links joins N0BBB-7 to N0AAA-7"),
        (r#""N0AAA-7" }"#, r#""N0BBB-7" }"#, "there are two stations called N0BBB-7"),
        (r#""N0AAA-7" }"#, r#""N0AAA-7", software = "exchange" }"#, "they cannot pass mail"),
        ("messages = 4", "messages = 9000000000000000000", "the traffic must be at most"),
        ("minutes = 5", "minutes = 5\nradio_loss = 2", "must be from 0 to 1"),
        ("bytes", "size", "unknown field `size`"),
    ] {
        let refusal = Plan::from_scenario(&PAIR.replace(right, wrong)).err().unwrap();
        assert!(refusal.contains(error), "{refusal}");
    }
}

#[test]
#[ignore = "slow unless optimised; `tests/run sim` runs it"]
fn hidden_stations_on_a_slow_channel_get_their_mail_through() {
    let plan = Plan::from_scenario(include_str!("../../scenarios/crowded.toml")).unwrap();
    let outcome = plan.run(false);
    assert!(outcome.violation.is_none(), "{:?}", outcome.violation);
    let report = outcome.report().unwrap();
    assert!(report.contains("100.0%") && !report.contains("expired"), "{report}");
}
