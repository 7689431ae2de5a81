//! Setting the scene for stories in which the test plays the other node.

use dapps_core::MessageId;
use dapps_sim::{Network, StationId};

pub const RULES: &str = "exchange id=aaaaaa hold=120 inline=256 z=1";

/// Our node N0BBB-2, and its neighbour N0AAA-7, which the test speaks for.
pub fn node_and_peer() -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(1);
    let (node, peer) = (net.station("N0BBB-2"), net.terminal("N0AAA-7"));
    net.join_by_radio(node, peer);
    (net, node, peer)
}

/// The peer calls, and both swap rules.
pub fn call_and_exchange(net: &mut Network, peer: StationId, node: StationId) {
    net.call(peer, node);
    net.say(peer, format!("{RULES}\n"));
    assert!(net.unread(peer).contains("exchange id="));
}

/// The peer takes our call, and plays a legacy node with these rules.
pub fn answer_and_exchange(net: &mut Network, peer: StationId, rules: &str) -> String {
    net.await_link(peer);
    let mut line = net.ask(peer, &format!("DAPPSv1>\n{rules}"));
    if line == "routes" {
        line = net.ask(peer, "end");
    }
    assert!(line.starts_with("exchange id="), "{line}");
    line
}

/// The id and bytes of a `msg` for our node's chat app.
pub fn msg(salt: i64, payload: &str, more_fields: &str) -> (MessageId, String) {
    let id = MessageId::of(Some(salt), payload.as_bytes());
    (
        id,
        format!("msg {id} len={} dst=chat@N0BBB-2 s={salt}{more_fields}\n{payload}", payload.len()),
    )
}

/// Sends a `msg` and checks that it is acknowledged.
#[track_caller]
pub fn deliver(
    net: &mut Network,
    peer: StationId,
    salt: i64,
    payload: &str,
    more_fields: &str,
) -> MessageId {
    let (id, bytes) = msg(salt, payload, more_fields);
    net.say(peer, bytes);
    assert_eq!(net.read_line(peer), format!("ack {id}"));
    id
}

pub fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split(' ').find_map(|token| token.strip_prefix(key)?.strip_prefix('='))
}

/// Reads one `msg` with its payload, and gives its header line.
#[track_caller]
pub fn read_msg(net: &mut Network, peer: StationId) -> String {
    let line = net.read_line(peer);
    assert!(line.starts_with("msg "), "{line}");
    net.read_bytes(peer, field(&line, "clen").or(field(&line, "len")).unwrap().parse().unwrap());
    line
}

/// Invites the message that is on offer, reads its payload, and gives the offer's line.
#[track_caller]
pub fn accept_offer(net: &mut Network, peer: StationId) -> String {
    let line = net.read_line(peer);
    let id = line.strip_prefix("ihave ").and_then(|rest| rest.split(' ').next()).expect(&line);
    assert_eq!(net.ask(peer, &format!("send {id}")), format!("data {id}"));
    net.read_bytes(peer, field(&line, "clen").or(field(&line, "len")).unwrap().parse().unwrap());
    line
}

/// Two salts under which `first` and `second` have the same id.
pub fn colliding_salts(first: &str, second: &str) -> (i64, i64) {
    let ids: std::collections::BTreeMap<_, _> =
        (0..30_000).map(|salt| (MessageId::of(Some(salt), first.as_bytes()), salt)).collect();
    (30_000..)
        .find_map(|salt| Some((*ids.get(&MessageId::of(Some(salt), second.as_bytes()))?, salt)))
        .unwrap()
}
