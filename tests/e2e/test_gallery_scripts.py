"""The gallery's command-line apps, as processes against real daemons."""

import json
import re
import shutil
import signal
import sys
import time

import pytest

from harness import ROOT, free_port, run, wait_for

EXAMPLES = ROOT / "examples"
EVERY_APP = [
    ["hello"],
    ["chat", "N0BBB-7"],
    ["sensor", "--subscribers", "N0BBB-7", "--once"],
    ["pager"],
    ["pager", "send", "N0BBB-7", "hi"],
]


@pytest.fixture(autouse=True)
def _own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def command(port, app, *words, folder=EXAMPLES):
    return [sys.executable, folder / f"{app}.py", *words, "--port", port]


def start(node, app, *words, **env):
    name = f"{app}-{node.callsign}"
    process = node.network.spawn(command(node.mqtt_port, app, *words), name, env)
    process.expect("->" if app == "sensor" else f"[{app}]")
    return process


def wait_until_acked(node, app):
    wait_for(lambda: node.inbox(app) == [], f"{app} to ack")


def test_three_stations_chat_and_both_recipients_see_one_id(net):
    nodes = a, b, c = net.udp_mesh("N0AAA-7", "N0BBB-7", "N0CCC-7")
    at_b, at_c = b.listen("chat"), c.listen("chat")
    alice, bob, carol = (
        start(node, "chat", *[peer.callsign.lower() for peer in nodes if peer is not node])
        for node in nodes
    )

    alice.type("")
    alice.type("Road open ☀")
    bob.expect("[N0AAA-7] Road open ☀\n")
    carol.expect("[N0AAA-7] Road open ☀\n")
    first, second = at_b.receive(), at_c.receive()
    assert first.id == second.id
    assert first.payload == second.payload == "Road open ☀".encode()
    assert 3500 < int(first.properties["dapps-ttl"]) <= 3600

    carol.type("Thanks")
    carol.end_input()
    assert carol.wait() == 0
    alice.expect("[N0CCC-7] Thanks\n")
    bob.expect("[N0CCC-7] Thanks\n")
    wait_until_acked(a, "chat")


def test_two_hello_apps_greet_once_and_stop(net):
    a, b = net.udp_mesh("N0AAA-7", "N0BBB-7")
    at_a, at_b = a.listen("hello"), b.listen("hello")
    asker, _ = start(a, "hello"), start(b, "hello")

    a.submit("hello@N0BBB-7", b"Ann")
    reply = at_a.receive()
    assert reply.payload == b"hello, Ann!"
    assert 200 < int(reply.properties["dapps-ttl"]) <= 300
    asker.expect("[N0BBB-7] hello, Ann!")

    # The ack follows any reply, so after it an answer to the greeting would be ahead of this.
    wait_until_acked(a, "hello")
    a.wait_until_sent()
    a.submit("hello@N0BBB-7", b"x" * 5000)
    assert [at_b.receive().payload for _ in range(2)] == [b"Ann", b"x" * 5000]
    assert at_a.receive().payload == b"hello, " + b"x" * 200 + b"!"


def test_hello_is_silent_to_the_station_in_dapps_callsign(node):
    hello = start(node, "hello", DAPPS_CALLSIGN="n0aaa-7")
    node.submit("hello@N0AAA-7", b"Ann")
    wait_until_acked(node, "hello")
    assert hello.output.splitlines()[1:] == ["[N0AAA-7] Ann"]


def test_mail_is_not_acked_if_handling_it_fails(net):
    node = net.start(max_message_bytes=2048, max_stored_bytes=4096)
    node.submit("hello@N0AAA-7", b"Ann")
    filler = {"app": "other", "destCallsign": "N0ZZZ", "payload": "eA=="}
    wait_for(lambda: node.http("POST", "/AppApi/outbound", filler).status != 200, "a full node")

    assert "max_stored_bytes" in run(command(node.mqtt_port, "hello"), code=1).stderr
    assert node.inbox("hello") == [b"Ann"]


def test_a_message_whose_ack_was_lost_is_not_shown_again(node, tmp_path):
    node.submit("pager@N0AAA-7", b"first")
    node.stop()
    shutil.copytree(node.data_dir, tmp_path / "before-the-ack")
    node.start()
    pager = start(node, "pager")
    pager.expect("first")
    wait_until_acked(node, "pager")
    pager.kill()

    node.stop()
    shutil.copytree(tmp_path / "before-the-ack", node.data_dir, dirs_exist_ok=True)
    node.start()
    assert node.inbox("pager") == [b"first"]
    node.submit("pager@N0AAA-7", b"second")
    pager = start(node, "pager")
    wait_until_acked(node, "pager")
    assert pager.output.splitlines()[1:] == ["[N0AAA-7] second"]


def test_sensor_gives_each_subscriber_the_same_reading(net):
    a, b = net.udp_mesh("N0AAA-7", "N0BBB-7")
    run(command(a.mqtt_port, "sensor", "--subscribers", "N0AAA-7", "N0BBB-7", "--once"))
    [stored] = a.inbox("sensor")
    mail = b.listen("sensor").take()
    assert mail.payload == stored
    assert 86000 < int(mail.properties["dapps-ttl"]) <= 86400
    reading = json.loads(stored)
    assert list(reading) == ["timestamp", "cpu_load_pct", "temp_c"]
    assert abs(reading["timestamp"] - time.time()) < 300
    assert 0 <= reading["cpu_load_pct"] <= 100
    assert 18 <= reading["temp_c"] <= 22

    start(a, "sensor", "--subscribers", "N0BBB-7", "--interval", "0.1")
    wait_for(lambda: len(b.inbox("sensor")) >= 3, "three more readings")


def test_a_page_is_sent_beside_the_listener_which_shows_its_ttl(node):
    pager = start(node, "pager")
    sent = run(command(node.mqtt_port, "pager", "send", "n0aaa-7", "Net", "at", "eight"))
    assert sent.stdout == "-> sent to N0AAA-7: 'Net at eight'\n"
    pager.expect("residual")
    page = r"\[N0AAA-7\] Net at eight \(residual ttl (2\d\d|300)s\)"
    assert re.fullmatch(rf"\[pager\] listening on dapps/in/pager\n{page}\n", pager.output)

    assert pager.stop(signal.SIGINT) == -signal.SIGINT
    assert "Traceback" not in pager.output


def test_text_from_the_air_cannot_forge_a_line_or_drive_the_terminal(node):
    node.submit("pager@N0AAA-7", b"a\n[N0BBB-7] b\x1b[2J\xff" + "\u202e\x9b".encode())
    start(node, "pager").expect("[N0AAA-7] a\\n[N0BBB-7] b\\x1b[2J\ufffd\\u202e\\x9b\n")


def test_chat_carries_on_after_the_node_restarts(node):
    chat = start(node, "chat", "N0AAA-7")
    node.stop()
    chat.expect("trying again")
    chat.type("Typed meanwhile")
    node.start()
    chat.expect("[N0AAA-7] Typed meanwhile")


def test_a_second_listener_ends_the_first(node):
    first = start(node, "pager")
    node.network.spawn(command(node.mqtt_port, "pager"), "second")
    assert first.wait() == 1
    assert "another copy of pager" in first.output


def test_with_auth_on_each_app_needs_its_token(net):
    node = net.start(auth_required=True)
    for words in EVERY_APP:
        refused = run(command(node.mqtt_port, *words), code=1)
        assert f"DAPPS_TOKEN to a token from `dapps token add {words[0]}`" in refused.stderr

    token = node.add_token("pager")
    pager = start(node, "pager", DAPPS_TOKEN=token)
    run(command(node.mqtt_port, "pager", "send", "N0AAA-7", "hi"), env={"DAPPS_TOKEN": token})
    pager.expect("[N0AAA-7] hi")
    node.cli("token", "revoke", "pager")
    assert pager.wait() == 1
    assert "DAPPS_TOKEN" in pager.output


def test_the_http_port_is_told_from_the_mqtt_port(node):
    assert "Is that its MQTT port?" in run(command(node.http_port, "hello"), code=1).stderr


@pytest.mark.parametrize("words", EVERY_APP, ids=" ".join)
def test_copied_with_one_module_an_app_says_that_the_node_is_absent(words, tmp_path):
    for name in (words[0], "slot"):
        shutil.copy(EXAMPLES / f"{name}.py", tmp_path)
    port = free_port()
    [line] = run(command(port, *words, folder=tmp_path), code=1).stderr.splitlines()
    assert f"cannot reach the node at 127.0.0.1:{port}" in line


@pytest.mark.parametrize(
    "words",
    [
        "chat",
        "chat N0BBB/#",
        "pager send N0BBB-7",
        "pager shout",
        "sensor",
        "sensor --subscribers N0BBB-7 --interval nan",
    ],
)
def test_bad_usage_is_explained(words):
    assert run(command(free_port(), *words.split()), code=1).stderr.startswith("usage:")


def test_the_tutorials_programs_work_as_printed(node):
    tutorial = (ROOT / "docs/apps.md").read_text().replace("1883", str(node.mqtt_port))
    sender, receiver = re.findall(r"```python\n(.*?)```", tutorial, re.DOTALL)
    assert run([sys.executable, "-c", sender]).stdout == "the node has it\n"
    notes = node.network.spawn([sys.executable, "-c", receiver], "notes")
    notes.expect("N0AAA-7 says b'Road open'")
    wait_until_acked(node, "notes")
