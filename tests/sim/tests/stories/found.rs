//! Faults that random seeds found, each cut down to a story.

use crate::peer::*;

#[test]
fn a_header_spliced_to_a_stale_frame_does_not_end_its_message() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    let (id, whole) = msg(1, "Road open", "");
    let answer = net.ask(peer, &format!("ihave {id} len=9 dst=DAPPSv1>"));
    assert!(answer.starts_with(&format!("error {id} ")), "{answer}");

    net.say(peer, whole);
    assert_eq!(net.read_line(peer), format!("ack {id}"));
    assert_eq!(net.inbox(node), ["Road open"]);
}
