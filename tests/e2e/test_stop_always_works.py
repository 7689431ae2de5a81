"""`tx stop` against a node that cannot log, cannot answer, or has never run."""

import os
import pty
import resource
import signal
import subprocess
import termios

import pytest

from harness import binary, run, wait_for
from harness.process import environment

NOBODY = 65534


def is_allowed(node):
    return node.http("GET", "/TxControl/status").json()["localAllowed"]


def stopped_terminal():
    """As after Ctrl-S."""
    ours, theirs = pty.openpty()
    termios.tcflow(theirs, termios.TCOOFF)
    return ours, theirs


def full_pipe():
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    os.write(theirs, bytes(1 << 22))
    with pytest.raises(BlockingIOError):
        os.write(theirs, b"x")
    os.set_blocking(theirs, True)
    return ours, theirs


@pytest.mark.parametrize("stalled", [stopped_terminal, full_pipe])
def test_a_node_whose_output_is_stalled_takes_mail_a_stop_and_a_signal(net, stalled):
    node, (ours, theirs) = net.daemon(), stalled()
    command = [str(word) for word in node.run_command()]
    process = subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment(None))
    for end in (ours, theirs):
        net.cleanup.callback(os.close, end)
    net.cleanup.callback(process.kill)
    wait_for((node.data_dir / "node.json").exists, "the node to listen")

    node.submit("chat@N0AAA-7", b"unlogged")
    assert node.inbox("chat") == [b"unlogged"]
    assert not node.cli_json("tx", "stop")["txAllowed"]
    process.terminate()
    assert process.wait(60) == 0


def test_a_frozen_node_obeys_a_stop_that_only_the_disk_can_bring_it(net, old):
    node = net.udp_station("N0AAA-7", f"{old.neighbour},noack")
    node.submit(f"chat@{old.callsign}", b"before")
    wait_for(lambda: old.heard().records, "the gate to be open")
    app = node.connect()
    (node.data_dir / "admin-token").unlink()

    node.process.popen.send_signal(signal.SIGSTOP)
    try:
        app.client.publish(f"dapps/out/chat/{old.callsign}", b"after", qos=1)
        assert "obeys before it next transmits" in node.cli("tx", "stop", code=1).stderr
        before = len(old.heard().records), old.heard().probes
    finally:
        node.process.popen.send_signal(signal.SIGCONT)

    wait_for(lambda: node.http("GET", "/Health").json()["pendingOutboundCount"], "the mail")
    assert not is_allowed(node)
    node.stop()
    assert (len(old.heard().records), old.heard().probes) == before
    assert not is_allowed(node.start())


def test_a_node_with_no_file_descriptor_to_spare_is_stopped_and_recovers(node):
    pid = node.process.popen.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    stop = node.network.spawn(node.command("tx", "stop"), "stop")
    node.process.expect("Too many open files")
    node.process.expect("master TX-stop")

    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    stop.wait()
    node.wait_until_healthy()
    assert not is_allowed(node)


def test_a_stop_needs_no_admin_token(node):
    token = node.data_dir / "admin-token"
    token.write_text("another-token-of-good-length")
    assert "restart the node" in node.cli("status", code=1).stderr
    assert not node.cli_json("tx", "stop")["txAllowed"]
    node.restart()
    node.cli("tx", "resume")
    token.unlink()
    assert "admin-token" in node.cli("status", code=1).stderr
    assert not node.cli_json("tx", "stop")["txAllowed"]


def test_no_mistake_in_the_settings_stands_in_the_way_of_a_stop(net, node):
    file = net.directory / "dapps.toml"
    stop = [binary(node.shell), "tx", "stop", "--config", file]
    for mistake in (b"nonsense = 1", b"callsign = N0AAA-7", b"[[neigh", b'rhp_user = "caf\xe9"'):
        file.write_bytes(b'data_dir = "N0AAA-7"\n' + mistake)
        run(stop, env={"ASPNETCORE_URLS": "https://localhost"})
        assert not is_allowed(node)
        node.cli("tx", "resume")

    file.write_text("data_dir = N0AAA-7")
    assert "nothing is stopped" in run(stop, code=1).stderr
    file.unlink()
    run(stop, env={"DAPPS_DATA_DIR": str(node.data_dir)})
    assert not is_allowed(node)


def test_a_stop_before_the_first_run_holds(net):
    node = net.daemon()
    node.data_dir = node.data_dir / "not" / "made"
    assert "will start with transmission stopped" in node.cli("tx", "stop", code=1).stderr
    assert not is_allowed(node.start())
    node.cli("tx", "resume")
    node.restart()
    assert is_allowed(node)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_what_root_makes_for_a_stop_belongs_to_the_user_whose_folder_it_is_in(net):
    node = net.daemon()
    home = node.data_dir
    home.mkdir()
    os.chown(home, NOBODY, NOBODY)
    node.data_dir = home / "share" / "dapps"
    run(node.command("tx", "stop"), code=1)
    assert [path.stat().st_uid for path in home.rglob("*")] == [NOBODY] * 3
