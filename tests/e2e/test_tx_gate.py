"""The operator's stop, and the account of what was transmitted."""

import fcntl
import json
import random

import pytest

from harness import binary, run, wait_for

STOPPED = "operator pressed master TX-stop"
# One frame with no data at 1200 baud, keying up included.
DISCONNECT_SECONDS = 0.6


def test_a_stop_survives_a_kill_and_mail_goes_only_after_resuming(net, old):
    node = net.udp_station("N0AAA-7", f"{old.neighbour},noack")
    assert STOPPED in node.cli("tx", "stop").stdout
    node.submit("chat@N0OLD-7", b"held back")
    node.process.kill()
    node.start()

    gate = node.http("GET", "/TxControl/status").json()
    assert (gate["txAllowed"], gate["localAllowed"], gate["remoteAllowed"]) == (False, False, True)
    assert gate["blockReason"] == STOPPED
    assert node.http("GET", "/Health").json()["blockReason"] == STOPPED
    assert STOPPED in node.cli("tx", "status").stdout
    node.process.expect(STOPPED)

    old.send(node.udp_port, "chat@N0AAA-7", b"still received", salt=1)
    assert wait_for(lambda: node.inbox("chat"), "inbound mail") == [b"still received"]
    # Past the wait for the first poll, and the random pause after it.
    wait_for(lambda: node.status()["uptimeSeconds"] > 8, "time in which it could have sent")
    assert (old.heard().records, old.heard().probes) == ([], 0)
    assert node.status()["neighbours"][0]["failureCount"] == 0

    node.cli("tx", "resume")
    (record,) = wait_for(lambda: old.heard().records, "the mail")
    assert b"held back" in record


def test_a_stop_given_while_the_node_is_down_holds_when_it_starts(node):
    node.stop()
    assert "will start with transmission stopped" in node.cli("tx", "stop", code=1).stderr
    node.start()
    assert not node.http("GET", "/TxControl/status").json()["txAllowed"]
    node.cli("tx", "resume")
    node.restart()
    assert node.http("GET", "/TxControl/status").json()["txAllowed"]


def test_a_stop_given_while_the_node_starts_is_left_for_it_without_waiting_long(net):
    node = net.daemon()
    node.data_dir.mkdir()
    # A node that holds the lock and has not said where it listens is starting.
    with (node.data_dir / "node.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "still starting. The stop is stored" in node.cli("tx", "stop", code=1).stderr
    assert not node.start().http("GET", "/TxControl/status").json()["txAllowed"]


def test_the_audit_tells_what_went_and_why_and_survives_a_restart(net):
    west, _ = net.introduced_udp_pair()
    name = west.submit("chat@N0BBB-7", b"for the record")
    west.wait_until_sent()
    west.cli("tx", "stop")
    west.cli("tx", "resume")
    west.restart()

    rows = west.admin("GET", "/Transmissions")
    # Acks and probes are tallied, and written when the node stops.
    single = [row for row in rows if row["kind"] not in ("ack", "probe")]
    assert [(row["kind"], row["bearer"]) for row in single[:2]] == [("tx-control", "ui")] * 2
    assert [row["id"] for row in rows] == sorted((row["id"] for row in rows), reverse=True)
    (sent,) = west.admin("GET", "/Transmissions?kind=forward&target=n0bbb-7")
    assert (sent["messageId"], sent["bearer"], sent["success"]) == (name, "udp", True)
    assert sent["bytes"] >= len(b"for the record")
    assert sent["reason"]
    assert west.admin("GET", "/Transmissions?limit=1") == rows[:1]
    assert west.admin("GET", "/Transmissions?onlyFailures=true") == []
    assert west.cli_json("tx", "log") == rows
    assert name in west.cli("tx", "log").stdout


def test_a_build_with_no_publisher_says_so_and_fails_open(node):
    def polled():
        gate = node.http("GET", "/TxControl/status").json()
        return gate if gate["killSwitch"]["lastAttemptAt"] else None

    gate = wait_for(polled, "the first poll")
    assert gate["txAllowed"]
    assert gate["killSwitch"]["isPlaceholder"]
    assert gate["killSwitch"]["lastError"]
    assert "no publisher" in node.cli("tx", "status").stdout


def test_tx_check_tells_a_publisher_what_a_document_would_do(shell, tmp_path):
    path = tmp_path / "switch.json"
    document = {"txAllowed": False, "reason": "bad release", "appliesTo": ["n0aaa-*"]}
    path.write_text(json.dumps(document), encoding="utf-8-sig")
    check = [binary(shell), "tx", "check", path, "--callsign"]

    assert "blocked: dev-time kill-switch: bad release" in run([*check, "N0AAA-7"]).stdout
    assert "allowed" in run([*check, "N0AAA"]).stdout
    assert json.loads(run([*check, "N0BBB-7", "--json"]).stdout)["txAllowed"]
    assert "warning" not in run([*check, "N0AAA"]).stdout
    path.write_text('{"tx_allowed": false}')
    assert '"tx_allowed" is ignored; write txAllowed' in run([*check, "N0AAA"]).stdout
    path.write_text('{"txAllowed": fals')
    assert "unreachable" in run([*check, "N0AAA-7"], code=1).stderr


@pytest.mark.radio
@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_stop_in_the_middle_of_20_kb_at_1200_baud_ends_the_mail_within_10_s(net, other_shell):
    rig = net.rig(baud=1200)
    west, east = net.radio_pair(rig, other_shell)
    payload = random.Random(8).randbytes(20 * 1024)
    west.submit("files@N0BBB-7", payload)

    wait_for(lambda: east.status()["heldCount"] >= 2, "two parts of five", 300)
    rig.wait_for_full_burst(0)
    west.admin("POST", "/TxControl/stop")
    on_air, sent = rig.on_air_after(0, 10), len(rig.frames(0))
    # The gate lets the disconnect through, and it may still be waiting for the channel.
    late = rig.on_air_after(0, 30) - on_air
    assert set(rig.frames(0)[sent:]) <= {"DISC"}
    assert late <= DISCONNECT_SECONDS * rig.frames(0).count("DISC")
    assert rig.frames(0)[-1] == "DISC"
    assert east.inbox("files") == []

    west.admin("POST", "/TxControl/resume")
    west.wait_until_sent(500)
    assert wait_for(lambda: east.inbox("files"), "the parts to be joined") == [payload]
