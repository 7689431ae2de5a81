"""Mail over real Dire Wolf modems, at 9600 baud."""

import random
import socket
from contextlib import closing

import pytest

from harness import free_port, wait_for
from harness.legacy_node import message_id
from harness.terminal import Terminal

pytestmark = pytest.mark.radio

# Enough for a collision, a failed call and the back-off after it.
ON_AIR = 200


def calls_made(daemon):
    return daemon.process.output.count(" connected to N0")


def test_text_and_binary_cross_and_a_reply_returns_on_the_same_link(net, other_shell):
    west, east = net.radio_pair(net.rig(), other_shell)
    at_west, at_east = west.listen("chat"), east.listen("chat")
    at_west.subscribe("dapps/status/chat")

    for payload in ["Road open, 73 ✓".encode(), random.Random(1).randbytes(5 * 1024)]:
        at_west.publish("dapps/out/chat/N0BBB-7", payload, ttl=3600)
        mail = at_east.take(timeout=ON_AIR)
        assert mail.payload == payload
        assert mail.properties["dapps-source"] == "N0AAA-7"
        assert 3600 - ON_AIR <= int(mail.properties["dapps-ttl"]) < 3600
        assert mail.id == at_west.next_status("forwarded", ON_AIR)["id"]

    at_east.publish("dapps/out/chat/N0AAA-7", "Thanks")
    reply = at_west.take(timeout=ON_AIR)
    assert (reply.payload, reply.properties["dapps-source"]) == (b"Thanks", "N0BBB-7")
    assert (calls_made(west), calls_made(east)) == (1, 0)
    east.wait_until_sent(ON_AIR)
    assert west.inbox("chat") == east.inbox("chat") == []


def test_both_ends_dial_at_once(net, other_shell):
    # The long key-up keeps either call from being heard before the other is placed.
    rig = net.rig("--txdelay", "900")
    west, east = net.radio_pair(rig, other_shell)
    at_west, at_east = west.connect(), east.connect()

    # Each dials only after its own write, and one disk may be seconds behind the other.
    with rig.paused():
        at_west.post("dapps/out/chat/N0BBB-7", "from the west")
        at_east.post("dapps/out/chat/N0AAA-7", "from the east")
        for daemon in (west, east):
            wait_for(lambda d=daemon: "calling" in str(d.status()["waiting"]), "its call")

    for daemon in (west, east):
        wait_for(lambda d=daemon: d.inbox("chat"), f"mail at {daemon.callsign}", ON_AIR)
    for daemon in (west, east):
        daemon.wait_until_sent(ON_AIR)
        assert calls_made(daemon), "the calls did not cross"
    assert (west.inbox("chat"), east.inbox("chat")) == ([b"from the east"], [b"from the west"])


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_relay_joins_two_stations_that_cannot_hear_each_other(net, other_shell):
    rig = net.rig("--hears", "chain", stations=3)
    at_end = ["--neighbour", "N0BBB-7", "--route", "*=N0BBB-7"]
    both = ["--neighbour", "N0AAA-7", "--neighbour", "N0CCC-7"]
    west = net.start("N0AAA-7", *rig.flags(0), *at_end)
    relay = net.start("N0BBB-7", *rig.flags(1), *both, shell=other_shell)
    east = net.start("N0CCC-7", *rig.flags(2), *at_end)
    at_west, at_east = west.listen("chat").subscribe("dapps/status/chat"), east.listen("chat")

    for payload in [b"Is the ridge road open?", random.Random(2).randbytes(5 * 1024)]:
        at_west.publish("dapps/out/chat/N0CCC-7", payload, ttl=3600)
        mail = at_east.take(timeout=ON_AIR)
        assert mail.payload == payload
        assert mail.id == at_west.next_status("forwarded", ON_AIR)["id"]
        assert mail.properties["dapps-source"] == "N0AAA-7"
        assert mail.properties["dapps-via"] == "N0BBB-7"
        assert int(mail.properties["dapps-ttl"]) < 3600

    at_east.publish("dapps/out/chat/N0AAA-7", "Open, but icy")
    reply = at_west.take(timeout=ON_AIR)
    assert (reply.payload, reply.properties["dapps-source"]) == (b"Open, but icy", "N0CCC-7")
    relay.wait_until_sent(ON_AIR)
    assert west.inbox("chat") == relay.inbox("chat") == east.inbox("chat") == []


def test_a_bad_header_line_is_refused_and_the_session_carries_on(net):
    rig = net.rig()
    node = net.start("N0AAA-7", *rig.flags(0))
    node.wait_until_healthy()
    name = message_id(1, b"hello")

    with closing(Terminal(rig.ports[1], "N0BBB-7", "N0AAA-7")) as terminal:
        rules = terminal.read_line()
        assert terminal.read_line() == "DAPPSv1>"
        terminal.type("exchange id=000001 hold=60 inline=256\n")
        # A connect script would have swallowed what came before the prompt.
        assert terminal.read_line() == rules
        terminal.type("ihave 1234567 len=many dst=chat@N0AAA-7\n")
        assert terminal.read_line() == "error 1234567"
        terminal.type(f"msg {name} len=5 dst=chat@N0AAA-7 s=1\nhello")
        assert terminal.read_line() == f"ack {name}"

    assert node.inbox("chat") == [b"hello"]
    node.process.expect("bad header for 1234567: len")


def test_health_follows_a_packet_node_that_is_absent_mute_real_and_restarted(net):
    ports = [free_port(), free_port()]
    agw = [["--agw", f"127.0.0.1:{port}", "--set", "baud=9600"] for port in ports]
    west = net.start("N0AAA-7", *agw[0], "--neighbour", "N0BBB-7")
    east = net.start("N0BBB-7", *agw[1])

    def is_degraded():
        reply = west.http("GET", "/Health")
        health = reply.json()
        assert health["nodeReachable"] == (reply.status == 200)
        return reply.status == 503 and str(ports[0]) in health["problems"][0]

    assert is_degraded()
    west.submit("chat@N0BBB-7", b"before the modem")

    with socket.create_server(("127.0.0.1", ports[0])) as mute:
        mute.settimeout(ON_AIR)
        connection, _ = mute.accept()
    with connection:
        connection.settimeout(ON_AIR)
        assert connection.recv(1), "the node said nothing"
        assert is_degraded()
        while connection.recv(4096):
            assert is_degraded()
        # A reset leaves no TIME_WAIT to keep the modem off this port.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1" + bytes(7))

    rig = net.rig(ports=ports)
    west.wait_until_healthy()
    wait_for(lambda: east.inbox("chat"), "the mail that waited", ON_AIR)
    west.wait_until_sent(ON_AIR)

    rig.process.stop()
    wait_for(is_degraded, "the loss of the modem to show")
    west.submit("chat@N0BBB-7", b"between modems")
    net.rig(ports=ports)
    west.wait_until_healthy()
    west.wait_until_sent(ON_AIR)
    assert east.inbox("chat") == [b"before the modem", b"between modems"]
