"""The airtime figure and the transmission log, against what Dire Wolf really sent."""

import random

import pytest

from harness import wait_for

pytestmark = [pytest.mark.radio, pytest.mark.parametrize("shell", ["dapps"])]

ON_AIR = 200


def assert_within_a_quarter(rig, station, node):
    sent = rig.on_air_after(station, 3)
    [port] = node.status()["airtime"]
    # The figure is rounded to whole seconds.
    assert abs(port["usedSeconds"] - sent) <= sent / 4 + 0.5, f"{node.callsign} sent {sent} s"


def test_an_unanswered_call_is_counted(net):
    rig = net.rig(baud=1200)
    node = net.start("N0AAA-7", *rig.flags(0), "--neighbour", "N0ZZZ")
    node.submit("chat@N0ZZZ", b"anyone?")
    wait_for(lambda: "(under way)" in node.cli("tx", "log").stdout, "the call's row")
    wait_for(lambda: node.status()["neighbours"][0]["failureCount"], "the call to fail", ON_AIR)
    node.cli("tx", "stop")
    assert_within_a_quarter(rig, 0, node)


def test_chat_is_counted_at_both_ends(net, other_shell):
    rig = net.rig(baud=1200)
    pair = net.radio_pair(rig, other_shell)
    for line in range(6):
        sender, reader = pair[line % 2], pair[1 - line % 2]
        sender.submit(f"chat@{reader.callsign}", random.Random(line).randbytes(30))
        sender.wait_until_sent(ON_AIR)
    for station, node in enumerate(pair):
        assert_within_a_quarter(rig, station, node)


def test_a_file_is_counted_at_both_ends(net, other_shell):
    rig = net.rig(baud=1200)
    pair = net.radio_pair(rig, other_shell)
    pair[0].submit("files@N0BBB-7", random.Random(0).randbytes(3000))
    pair[0].wait_until_sent(ON_AIR)
    for station, node in enumerate(pair):
        assert_within_a_quarter(rig, station, node)


def test_an_answer_is_in_the_log_at_once_and_after_a_kill(net, other_shell):
    west, east = net.radio_pair(net.rig(), other_shell)
    west.submit("chat@N0BBB-7", b"Road open")
    wait_for(lambda: east.inbox("chat"), "the mail", ON_AIR)
    assert "N0AAA-7" in east.cli("tx", "log").stdout

    east.process.popen.kill()
    east.process.popen.wait()
    east.start()
    rows = east.admin("GET", "/Transmissions?target=N0AAA-7")
    assert rows
    assert not any(row.get("underWay") for row in rows)
