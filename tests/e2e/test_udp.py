"""The UDP bearer, between daemons and with a stand-in for a legacy node."""

import random
from contextlib import closing

from harness import wait_for
from harness.legacy_node import LegacyNode


def state(node, name):
    return node.admin("GET", f"/AppApi/outbound/{name}")


def test_mail_crosses_between_the_two_shells(net, other_shell):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    east.shell = other_shell
    east.restart()
    at_west, at_east = west.listen("chat"), east.listen("chat")
    payload = random.Random(3).randbytes(200_000)

    name = west.submit("chat@N0BBB-7", payload, ttl=600)
    mail = at_east.take()
    assert (mail.id, mail.payload) == (name, payload)
    assert int(mail.properties["dapps-ttl"]) < 600

    at_east.publish(f"dapps/out/chat/{mail.properties['dapps-source']}", "Got it")
    assert at_west.take().payload == b"Got it"
    west.wait_until_sent()
    east.wait_until_sent()


def test_a_stream_arrives_in_order(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    sender, reader = west.connect(), east.listen("log")
    # The first is split, so the short ones behind it would overtake.
    payloads = [random.Random(4).randbytes(40_000), b"two", b"three"]
    for packet in [sender.post("dapps/out/log/N0BBB-7", each, stream="s1") for each in payloads]:
        sender.confirm(packet)

    for number, payload in enumerate(payloads, 1):
        mail = reader.take()
        assert (mail.properties["dapps-stream-seq"], mail.payload) == (str(number), payload)


def test_a_neighbour_that_is_down_does_not_cost_the_message(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    east.stop()
    name = west.submit("chat@N0BBB-7", b"while you were out")
    wait_for(lambda: west.status()["neighbours"][0]["failureCount"], "unanswered probes")
    assert state(west, name)["state"] == "queued"
    west.restart()
    assert west.admin("GET", "/Transmissions?kind=probe")

    east.start()
    west.wait_until_sent(120)
    assert east.inbox("chat") == [b"while you were out"]
    assert state(west, name)["state"] == "forwarded"


def test_a_silent_peer_gets_the_payload_once_and_then_only_probes(net, old):
    node = net.udp_station("N0AAA-7", old.neighbour)
    name = node.submit("chat@N0OLD-7", b"only once")

    wait_for(lambda: old.heard().probes >= 3, "three probes", 120)
    (record,) = old.heard().records
    assert record[3:10] == name.encode()
    assert b"chat@N0OLD-7" in record
    assert b"\x09\0\0\0only once" in record
    assert state(node, name)["state"] == "queued"

    node.restart()
    probes = old.heard().probes
    wait_for(lambda: old.heard().probes > probes, "a probe after the restart")
    assert old.heard().records == [record]


def test_a_peer_marked_noack_gets_send_and_forget(net, old):
    node = net.udp_station("N0AAA-7", f"{old.neighbour},noack")
    name = node.submit("chat@N0OLD-7", b"fire and forget")

    node.wait_until_sent()
    assert len(wait_for(lambda: old.heard().records, "the record")) == 1
    assert old.heard().probes == 0
    assert state(node, name)["state"] == "forwarded"
    assert state(node, name)["reason"], "the status hides that nobody acknowledged it"


def test_a_legacy_nodes_own_traffic_shows_that_it_never_acknowledges(net, old):
    node = net.udp_station("N0AAA-7", old.neighbour)
    app, payload = node.listen("chat"), random.Random(5).randbytes(1000)

    name = old.send(node.udp_port, "chat@N0AAA-7", payload, salt=1)
    mail = app.take()
    assert (mail.id, mail.payload, mail.properties["dapps-source"]) == (name, payload, "N0OLD-7")

    app.publish("dapps/out/chat/N0OLD-7", "heard you")
    node.wait_until_sent()
    assert len(wait_for(lambda: old.heard().records, "the reply")) == 1


def test_junk_repeats_and_strangers_deliver_nothing(net, old):
    node = net.udp_station("N0AAA-7", old.neighbour)
    old.send_raw(node.udp_port, b"", b"short", b"1234567\0\0\1\0\3\0bad", b"\xff" * 1400)
    with closing(LegacyNode("N0ZZZ-1")) as stranger:
        stranger.send(node.udp_port, "chat@N0AAA-7", b"from a stranger", salt=1)
    for payload in (b"twice", b"twice", b"last"):
        old.send(node.udp_port, "chat@N0AAA-7", payload, salt=2)

    wait_for(lambda: b"last" in node.inbox("chat"), "the last message")
    assert node.inbox("chat") == [b"twice", b"last"]


def test_strangers_are_taken_when_the_operator_says_so(net, old):
    node = net.udp_station("N0AAA-7", udp_accept_unknown=True)
    old.send(node.udp_port, "chat@N0AAA-7", b"from a stranger", salt=1)
    assert wait_for(lambda: node.inbox("chat"), "the message") == [b"from a stranger"]
