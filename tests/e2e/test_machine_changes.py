"""Addresses, files, signals and clocks that change under a running node."""

import json
import shutil
import signal
import sys
from pathlib import Path

import pytest

from harness import run, wait_for
from harness.disks import SmallDisk

# Set aside for examples, and given only to loopback in a network namespace of the test's own.
LATE = "192.0.2.7"
HOURS_8 = 8 * 3600


def problems(node):
    reply = node.http("GET", "/Health")
    assert reply.status == (503 if reply.json()["problems"] else 200)
    return " ".join(reply.json()["problems"])


def offer(node):
    body = {"app": "chat", "destCallsign": "N0AAA-7", "payload": "aGk="}
    return node.http("POST", "/AppApi/outbound", body).status


@pytest.fixture
def inside(net):
    """Words that run a command on a network that has only loopback."""
    if not all(map(shutil.which, ["unshare", "nsenter", "ip"])):
        pytest.skip("unshare, nsenter or ip is not installed")
    script = "ip link set lo up && echo ready && exec cat"
    holder = net.spawn(["unshare", "--map-root-user", "--net", "sh", "-c", script], "network")
    try:
        holder.expect("ready\n")
    except AssertionError:
        pytest.skip(f"cannot make a network namespace here: {holder.output}")
    return ["nsenter", "--target", holder.popen.pid, "--user", "--net", "--preserve-credentials"]


def test_addresses_may_come_late_go_away_and_come_back(net, inside):
    late, peer = net.daemon(), net.daemon("N0BBB-7")
    listen = ["--http", f"{LATE}:5000", "--mqtt", f"{LATE}:1883", "--udp", f"{LATE}:1880"]
    flags = ["--callsign", late.callsign, *listen, "--neighbour", peer.udp_neighbour()]
    late.process = net.spawn([*inside, *late.command("run", *flags)], "late")
    peer.launcher = inside
    peer.use_udp(f"{late.callsign}@udp:{LATE}:1880").start()
    late.process.expect(f"UDP is waiting for the address {LATE}")

    def ask(*words):
        return json.loads(run([*inside, *late.command(*words, "--json")]).stdout)

    second = net.daemon("N0CCC-7").command("run", "--callsign", "N0CCC-7", *listen)
    assert "in use" in run([*inside, *second], code=78).stderr
    connect = f"import socket; [socket.create_connection(('{LATE}', p)) for p in (5000, 1883)]"
    for _ in range(2):
        assert [line.split()[0] for line in ask("status")["problems"]] == ["HTTP", "MQTT", "UDP"]
        ask("send", "chat@N0BBB-7", "waits")
        run([*inside, "ip", "address", "add", LATE, "dev", "lo"])
        assert ask("status")["problems"] == []
        run([*inside, sys.executable, "-c", connect])
        wait_for(lambda: ask("status")["pendingOutboundCount"] == 0, "the mail to go")
        run([*inside, "ip", "address", "del", f"{LATE}/32", "dev", "lo"])
    assert not ask("tx", "stop")["txAllowed"]


def test_sighup_closes_the_node_as_sigterm_does_unless_nohup_started_it(net):
    node = net.start()
    assert node.process.stop(signal.SIGHUP) == 0
    assert node.process.output.endswith("stopped\n")

    node.launcher = ["nohup"]
    node.start().process.popen.send_signal(signal.SIGHUP)
    node.submit("chat@N0AAA-7", b"still here")
    assert node.inbox("chat") == [b"still here"]


def test_the_signals_of_log_rotators_do_not_kill_the_node(node):
    for signum in (signal.SIGUSR1, signal.SIGUSR2):
        node.process.popen.send_signal(signum)
    node.submit("chat@N0AAA-7", b"still here")
    node.stop()


def test_a_wait_for_a_receipt_outlasts_a_restart_and_never_invites_a_second_copy(net):
    west, east = net.introduced_udp_pair()
    east.stop()
    send = west.command("send", "chat@N0BBB-7", "hi", "--wait")
    patient = net.spawn(send, name="patient")
    patient.expect("queued")
    hasty = net.spawn([*send, "--timeout", "2"], name="hasty")
    hasty.expect("queued")
    west.stop()
    assert (hasty.wait(), "would make a second copy" in hasty.output) == (1, True)

    east.start()
    west.start()
    assert (patient.wait(), "delivered" in patient.output) == (0, True)


def test_a_suspend_expires_mail_and_a_step_of_the_clock_does_not(net, tmp_path):
    library, offsets = tmp_path / "clocks.so", tmp_path / "offsets"
    run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).parent / "harness/clocks.c"])
    node = net.daemon()
    node.launcher = ["env", f"LD_PRELOAD={library}", f"TEST_CLOCKS={offsets}"]
    node.start().submit("chat@N0BBB-7", b"soon stale", ttl=600)
    if str(library) not in Path(f"/proc/{node.process.popen.pid}/maps").read_text():
        pytest.skip("nothing can be preloaded into a static binary")

    def move(wall, boot):
        draft = tmp_path / "draft"
        draft.write_text(f"{wall} {boot}")
        draft.rename(offsets)

    link = node.admin("POST", "/Login/link", {})["path"]
    move(HOURS_8, 0)
    assert node.status()["pendingOutboundCount"] == 1
    move(2 * HOURS_8, HOURS_8)
    assert node.status()["pendingOutboundCount"] == 0
    assert "expired" in node.cli("queue", "dropped").stdout
    assert node.http("GET", link).status == 401


@pytest.mark.parametrize("whole_directory", [False, True])
def test_a_deleted_store_refuses_mail_and_a_restart_has_what_was_acknowledged(
    node, whole_directory
):
    node.submit("chat@N0AAA-7", b"acknowledged")
    if whole_directory:
        shutil.rmtree(node.data_dir)
    else:
        (node.data_dir / "store.redb").unlink()

    node.process.expect("its mail is saved")
    assert "store.redb is missing" in problems(node)
    assert offer(node) == 507
    node.process.kill()
    assert node.start().inbox("chat") == [b"acknowledged"]
    assert problems(node) == ""


@pytest.mark.parametrize("name", ["store.redb", ""])
def test_a_store_that_is_moved_away_refuses_mail_until_it_is_back(node, tmp_path, name):
    node.submit("chat@N0AAA-7", b"before")
    moved = (node.data_dir / name).rename(tmp_path / "moved")
    assert offer(node) == 507
    assert "move the node's own back" in problems(node)

    moved.rename(node.data_dir / name)
    node.submit("chat@N0AAA-7", b"after")
    node.wait_until_healthy()
    node.process.kill()
    assert node.start().inbox("chat") == [b"before", b"after"]


@pytest.mark.parametrize("put", [shutil.move, shutil.copyfile])
def test_a_backup_put_in_the_place_of_a_running_store_is_not_written_to(node, tmp_path, put):
    store, backup = node.data_dir / "store.redb", tmp_path / "backup"
    node.submit("chat@N0AAA-7", b"backed up")
    node.cli("backup", backup)
    node.submit("chat@N0AAA-7", b"later")
    content = backup.read_bytes()
    put(backup, store)

    assert "restart the node" in problems(node)
    assert offer(node) == 507
    node.stop()
    assert store.read_bytes() == content
    assert node.start().inbox("chat") == [b"backed up"]
    if put is shutil.move:
        assert "store.redb.rescued-1" in node.cli("status").stdout
        node.stop()
        node.cli("restore", node.data_dir / "store.redb.rescued-1")
        assert node.start().inbox("chat") == [b"backed up", b"later"]


def test_a_deleted_lock_lets_no_second_node_in_and_is_put_back(net, node):
    for name in ("node.lock", "node.json"):
        (node.data_dir / name).unlink()
    second = net.daemon()
    assert "already running" in run(second.run_command(), code=78).stderr
    wait_for((node.data_dir / "node.json").exists, "the node to announce itself again")
    assert node.cli_json("status")["problems"] == []


def test_a_link_to_a_disk_that_is_away_is_named_and_worth_another_try(net, tmp_path):
    node = net.daemon()
    node.data_dir.symlink_to(tmp_path / "stick" / "dapps")
    assert "is its disk mounted" in run(node.run_command(), code=1).stderr


def test_a_data_directory_in_memory_is_warned_of_everywhere(net):
    node = net.daemon()
    SmallDisk(node)
    page = node.start().http("GET", "/", token=node.admin_token).text
    for text in (node.process.output, node.cli("status").stdout, page):
        assert "is on tmpfs" in text
    assert problems(node) == ""
