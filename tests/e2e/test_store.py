"""Full disks and damaged stores, under the real daemons."""

import base64
import os
import shutil

import pytest

from harness import run, wait_for
from harness.disks import SizeLimit, SmallDisk


@pytest.fixture(params=[SmallDisk, SizeLimit])
def cramped(request, net):
    """A daemon that is not started yet, and its disk."""
    daemon = net.daemon()
    return daemon, request.param(daemon)


def offer(daemon, payload):
    body = {"app": "chat", "destCallsign": "N0AAA-7", "payload": base64.b64encode(payload).decode()}
    return daemon.http("POST", "/AppApi/outbound", body)


def may_transmit(daemon):
    return daemon.http("GET", "/TxControl/status").json()["localAllowed"]


def test_a_full_disk_refuses_mail_keeps_what_is_held_and_recovers_when_there_is_room(cramped):
    node, disk = cramped
    node.start().submit("chat@N0AAA-7", b"held")
    disk.fill()

    reply = offer(node, os.urandom(300_000))
    assert (reply.status, disk.cause in reply.text) == (507, True), reply.text
    health = node.http("GET", "/Health")
    assert (health.status, disk.cause in health.text) == (503, True), health.text
    assert node.inbox("chat") == [b"held"]

    disk.make_room()
    node.wait_until_healthy()
    node.submit("chat@N0AAA-7", b"later")
    node.process.kill()
    assert node.start().inbox("chat") == [b"held", b"later"]


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_node_starts_on_a_full_disk_and_serves_its_mail(cramped, ending):
    node, disk = cramped
    node.start().submit("chat@N0AAA-7", b"held")
    getattr(node.process, ending)()
    disk.fill()

    assert node.start().inbox("chat") == [b"held"]
    assert offer(node, os.urandom(300_000)).status == 507

    disk.make_room()
    node.wait_until_healthy()
    node.submit("chat@N0AAA-7", b"later")
    assert node.inbox("chat") == [b"held", b"later"]


def test_a_first_start_on_a_full_disk_says_so_and_works_once_there_is_room(cramped):
    node, disk = cramped
    disk.fill()
    (line,) = run(node.run_command(), code=1).stderr.splitlines()
    assert disk.cause in line

    disk.make_room()
    assert may_transmit(node.start())


def test_a_stop_made_on_a_full_disk_outlasts_a_crash(cramped):
    node, disk = cramped
    node.start()
    disk.fill()
    node.http("POST", "/TxControl/stop", token=node.admin_token)
    assert not may_transmit(node)

    node.process.kill()
    disk.make_room()
    assert not may_transmit(node.start())


def test_mail_that_filled_the_disk_can_be_acked_and_its_space_used_again(net):
    node = net.daemon()
    SmallDisk(node)
    node.start()
    for _ in range(2):
        accepted = []
        while offer(node, payload := os.urandom(60_000)).status == 200:
            accepted.append(payload)
        assert len(accepted) > 25
        assert node.inbox("chat") == accepted
        for row in node.admin("GET", "/AppApi/inbound/chat"):
            node.admin("POST", f"/AppApi/inbound/chat/{row['id']}/ack")
        assert node.inbox("chat") == []


def test_a_full_disk_is_reported_before_any_write_fails(net):
    node = net.daemon()
    disk = SmallDisk(node)
    node.start().wait_until_healthy()
    disk.fill()
    health = node.http("GET", "/Health")
    assert (health.status, "is full" in health.text) == (503, True), health.text


def test_a_log_that_cannot_be_written_does_not_stop_the_node(net):
    node = net.daemon()
    node.launcher = ["sh", "-c", 'exec "$@" >/dev/full 2>&1', "sh"]
    node.process = net.spawn(node.run_command(), name=node.callsign)
    wait_for((node.data_dir / "node.json").exists, "the node to listen")
    node.submit("chat@N0AAA-7", b"logged nowhere")
    assert node.inbox("chat") == [b"logged nowhere"]
    node.stop()


@pytest.mark.parametrize(
    "damage",
    [lambda whole: bytes(len(whole)), lambda whole: whole[:6000], lambda _: b""],
    ids=["zeroed", "cut short", "empty"],
)
def test_a_damaged_store_is_kept_and_reported_and_the_node_comes_up_silent(net, old, damage):
    node = net.udp_station("N0AAA-7", f"{old.neighbour},noack")
    node.submit("chat@N0AAA-7", b"lost with the store")
    node.process.kill()
    store, kept = node.data_dir / "store.redb", node.data_dir / "store.redb.damaged-1"
    damaged = damage(store.read_bytes())
    store.write_bytes(damaged)

    node.start().process.expect("is damaged")
    node.submit(f"chat@{old.callsign}", b"waits")
    node.restart()
    assert kept.read_bytes() == damaged
    assert kept.name in node.cli("status").stdout
    assert node.http("GET", "/Health").status == 503
    assert not may_transmit(node)
    assert (old.heard().records, old.heard().probes) == ([], 0)

    kept.unlink()
    node.wait_until_healthy()
    node.cli("tx", "resume")
    wait_for(lambda: old.heard().records, "the mail to go")
    node.restart()
    assert may_transmit(node)


def test_a_store_that_is_missing_or_older_does_not_lift_a_stop(node, tmp_path):
    store = node.data_dir / "store.redb"
    node.stop()
    shutil.copy(store, tmp_path / "backup")
    node.start().cli("tx", "stop")
    node.process.kill()
    shutil.copy(tmp_path / "backup", store)
    assert not may_transmit(node.start())

    node.cli("tx", "resume")
    node.stop()
    store.unlink()
    assert not may_transmit(node.start())


def test_sigterm_leaves_a_store_that_needs_no_repair(node):
    def needs_repair():
        """The flag in the byte after redb's magic number."""
        return bool((node.data_dir / "store.redb").read_bytes()[9] & 2)

    node.process.kill()
    assert needs_repair()
    node.start().submit("chat@N0AAA-7", b"kept")
    node.stop()
    assert not needs_repair()
