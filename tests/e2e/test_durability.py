"""What was acknowledged survives."""

import signal

import pytest

from harness import wait_for

THOUSAND = [f"message {number}".encode() for number in range(1000)]


def publish_all(node, topic):
    app = node.connect()
    for packet in [app.post(topic, payload) for payload in THOUSAND]:
        app.confirm(packet)


def test_a_thousand_publishes_survive_kill_9_and_arrive_once_each(node):
    publish_all(node, "dapps/out/count/N0AAA-7")
    node.process.kill()
    node.start()

    app = node.listen("count")
    mail = [app.receive() for _ in THOUSAND]
    assert [each.payload for each in mail] == THOUSAND
    for packet in [app.post("dapps/ack/count", each.id) for each in mail]:
        app.confirm(packet)
    assert app.unread() == 0

    node.process.kill()
    assert node.start().inbox("count") == []


def test_a_thousand_reach_a_neighbour_once_each_though_both_ends_are_killed(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    west.cli("tx", "stop")
    publish_all(west, "dapps/out/count/N0BBB-7")
    west.process.kill()
    west.start().cli("tx", "resume")

    wait_for(lambda: east.status()["undeliveredLocalCount"], "the transfer to begin")
    for daemon in (west, east):
        daemon.process.kill()
    east.start()
    west.start().wait_until_sent(200)
    assert sorted(east.inbox("count")) == sorted(THOUSAND)


@pytest.mark.parametrize("signum", [signal.SIGTERM, signal.SIGINT], ids=lambda each: each.name)
def test_a_signal_stops_the_node_cleanly_and_the_other_shell_takes_over(node, other_shell, signum):
    app = node.listen("chat")
    node.connect(websocket=True)
    node.submit("chat@N0AAA-7", b"for here")
    node.submit("chat@N0BBB-7", b"for there")

    assert node.process.stop(signum) == 0
    wait_for(lambda: app.disconnect_code is not None, "the app to be disconnected")
    node.shell = other_shell
    assert node.start().inbox("chat") == [b"for here"]
    assert node.status()["pendingOutboundCount"] == 1
