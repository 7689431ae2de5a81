"""The demo and the client commands."""

import json
import random
import re
import signal

import pytest

from harness import binary, run, wait_for


def test_the_demo_delivers_everything_and_leaves_nothing_behind(shell, tmp_path):
    homes = dict.fromkeys(["TMPDIR", "HOME", "XDG_DATA_HOME"], str(tmp_path))
    story = run([binary(shell), "demo", "--once"], env=homes, timeout=200).stdout
    assert re.findall(r"(\S+)  its app reads .* from (\S+)", story) == [
        ("N0CCC-7", "N0AAA-7"),
        ("N0AAA-7", "N0CCC-7"),
        ("N0CCC-7", "N0AAA-7"),
    ]
    assert "N0BBB-7  holds 1 for N0CCC-7" in story
    assert list(tmp_path.iterdir()) == []


@pytest.mark.xdist_group("demo")  # It takes the usual ports if they are free.
def test_the_demo_stays_up_and_what_it_suggests_works(net, shell, tmp_path):
    demo = net.spawn([binary(shell), "demo"], "demo", env={"TMPDIR": str(tmp_path)})
    demo.expect("Ctrl-C", timeout=200)
    suggestions = [line for line in demo.output.splitlines() if "--data-dir" in line]
    sent, received, log, status = (run(["sh", "-c", line]).stdout for line in suggestions)
    assert "delivered" in sent
    assert received == "Hello"
    assert sent.split()[0] in log
    assert "N0BBB-7 is healthy" in status
    assert demo.stop(signal.SIGINT) == 0
    assert list(tmp_path.glob("dapps-demo-*")) == []


def test_a_stream_with_a_gap_timeout_passes_a_message_that_never_comes(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    send = ["send", "log@N0BBB-7", "--stream", "clock", "--gap-timeout", "1s"]
    west.cli("tx", "stop")
    west.cli("queue", "drop", west.cli_json(*send, "one")["id"])
    west.cli(*send, "two")
    west.cli("tx", "resume")
    assert wait_for(lambda: east.inbox("log"), "the gap to be given up") == [b"two"]


def test_send_takes_text_a_file_or_input_and_recv_gives_it_back(node, tmp_path):
    payload = random.Random(6).randbytes(100_000)
    (tmp_path / "photo").write_bytes(payload)
    node.cli("send", "chat@N0AAA-7", "as text", "--ttl", "1h")
    node.cli("send", "chat@N0AAA-7", "--file", tmp_path / "photo")
    node.cli("send", "chat@N0AAA-7", stdin=b"as input\n")

    first = node.cli_json("recv", "chat", "--once")
    assert (first["payload"], first["sourceCallsign"]) == ("YXMgdGV4dA==", "N0AAA-7")
    assert 3400 < first["ttl"] <= 3600
    assert node.cli("recv", "chat", "--once").stdout.encode(errors="surrogateescape") == payload
    assert node.cli("recv", "chat", "--once").stdout == "as input\n"
    assert node.inbox("chat") == []


def test_recv_follows_new_mail_and_keeps_control_characters_off_the_terminal(net, node):
    reader = net.spawn(node.command("recv", "chat"), "recv")
    node.submit("chat@N0AAA-7", b"first")
    reader.expect("[N0AAA-7] first")
    node.submit("chat@N0AAA-7", b"\x1b[2Jsecond")
    reader.expect("second")
    assert "\x1b" not in reader.output
    wait_for(lambda: not node.inbox("chat"), "both to be acknowledged")


def test_send_wait_follows_a_long_message_to_its_receipt(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    payload = random.Random(7).randbytes(50_000)
    sent = west.cli("send", "files@N0BBB-7", "--wait", stdin=payload)
    assert re.fullmatch(r"[0-9a-f]{7} delivered to files@N0BBB-7\n", sent.stdout)
    assert east.inbox("files") == [payload]


def test_send_wait_says_when_there_is_no_receipt_or_no_route(net, old):
    node = net.udp_station("N0AAA-7", f"{old.neighbour},noack")
    sent = node.cli("send", "chat@N0OLD-7", "hello", "--wait", "--timeout", "5s")
    assert "forwarded, no receipt" in sent.stdout
    alone = net.start("N0BBB-7")
    stuck = alone.cli("send", "chat@N0ZZZ-7", "hello", "--wait", "--timeout", "1s", code=1)
    assert "still queued" in stuck.stderr


def test_status_says_why_mail_waits(node):
    node.cli("send", "chat@N0ZZZ-7", "hello")
    text = node.cli("status").stdout
    assert "N0AAA-7 is healthy" in text
    assert re.search(r"1 for N0ZZZ-7: .*route", text), text
    assert node.cli_json("status")["pendingOutboundCount"] == 1


def test_bad_usage_exits_2_and_a_missing_node_is_explained(net):
    absent = net.daemon()
    assert "APP@CALL" in absent.cli("send", "N0BBB-7", "hello", code=2).stderr
    assert "--ttl" in absent.cli("send", "chat@N0BBB-7", "hi", "--ttl", "soon", code=2).stderr
    assert "no node is running" in absent.cli("status", code=1).stderr
    absent.start().process.kill()
    assert "no node is running" in absent.cli("status", code=1).stderr


def test_a_flag_beats_the_environment_which_beats_the_file(net, tmp_path):
    path = tmp_path / "node.toml"
    path.write_text('callsign = "N0AAA-1"\nbaud = 300\nairtime_limit_percent = 10\n')
    command = net.daemon().command("config", "show", "--json", "--config", path)
    env = {"DAPPS_CALLSIGN": "N0AAA-2", "DAPPS_BAUD": "9600"}
    shown = json.loads(run([*command, "--callsign", "N0AAA-3"], env=env).stdout)
    chosen = [shown[name] for name in ("callsign", "baud", "airtime_limit_percent")]
    assert chosen == ["N0AAA-3", 9600, 10]
