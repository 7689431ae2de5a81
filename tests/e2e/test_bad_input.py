"""Bad input gets an error that names the cause, and the node carries on."""

import socket

import pytest

from harness import Refused, run

GOOD = {"app": "chat", "destCallsign": "N0AAA-7", "payload": "aGk="}


def refusal(daemon, code=78):
    (line,) = run(daemon.run_command(), code=code).stderr.splitlines()
    return line


def test_a_bad_topic_is_refused_and_the_connection_carries_on(node):
    app = node.listen("chat")
    for topic, code, cause in [
        ("dapps/out/chat/N0AAA-16", 0x90, "SSID"),
        ("dapps/out/chat/NOT A CALL", 0x90, "callsign"),
        ("dapps/out/a=b/N0AAA-7", 0x90, "app"),
        ("dapps/out/chat", 0x90, "dapps/out/"),
        ("dapps/in/chat", 0x87, "may publish only"),
    ]:
        with pytest.raises(Refused, match=cause) as refused:
            app.publish(topic, "refused")
        assert refused.value.code == code, topic
    with pytest.raises(Refused, match="stream"):
        app.publish("dapps/out/chat/N0AAA-7", "refused", stream="two words")

    app.publish("dapps/out/chat/N0AAA-7", "accepted")
    assert node.inbox("chat") == [b"accepted"]


def test_a_bad_body_is_refused_by_name(node):
    for body, cause in [
        (b'{"app": "chat", ', "JSON"),
        (b"\xff\xfe", "JSON"),
        (b"[]", "object"),
        ({**GOOD, "app": "a/b"}, "app"),
        ({**GOOD, "destCallsign": "N0AAA-07"}, "destCallsign"),
        ({**GOOD, "destCallsign": None}, "destCallsign"),
        ({**GOOD, "payload": ""}, "payload"),
        ({**GOOD, "payload": "not base64!"}, "payload"),
        ({**GOOD, "ttl": 0}, "ttl"),
        ({**GOOD, "ttl": 2**70}, "ttl"),
        ({**GOOD, "streamId": "a=b"}, "streamId"),
    ]:
        reply = node.http("POST", "/AppApi/outbound", body)
        assert (reply.status, cause in reply.text) == (400, True), (body, reply.text)
    form = node.http("POST", "/AppApi/outbound", GOOD, headers={"Content-Type": "text/plain"})
    assert form.status == 415

    assert node.http("POST", "/AppApi/outbound", GOOD).status == 200
    assert node.inbox("chat") == [b"hi"]


def test_a_message_over_the_limit_is_refused_with_the_settings_name(net):
    node = net.start(max_message_bytes=1000)
    app = node.connect()
    with pytest.raises(Refused, match="max_message_bytes"):
        app.publish("dapps/out/chat/N0AAA-7", bytes(1001))
    sent = node.cli("send", "chat@N0AAA-7", stdin=bytes(1001), code=1)
    assert "max_message_bytes" in sent.stderr

    app.publish("dapps/out/chat/N0AAA-7", bytes(1000))
    assert node.inbox("chat") == [bytes(1000)]


def test_the_wrong_protocol_on_a_port_only_ends_that_connection(node):
    for port, greeting in [
        (node.mqtt_port, b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
        (node.http_port, b"\x10\x0c\0\4MQTT\4\2\0\x3c\0\0"),
        (node.http_port, b"GET /Health HTTP/1.1\r\nno colon here\r\n\r\n"),
    ]:
        with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
            client.sendall(greeting)
            assert b" 200 " not in client.makefile("rb").read()
    node.connect().publish("dapps/out/chat/N0AAA-7", "still here")
    assert node.inbox("chat") == [b"still here"]


def test_bad_settings_give_one_line_and_exit_78(net):
    for callsign, flags, causes in [
        ("N0AAA-99", [], ["--callsign", "SSID"]),
        ("N0AAA-7", ["--neighbour", "N0BBB-7@udp:127.0.0.1"], ["--neighbour"]),
        ("N0AAA-7", ["--route", "N0CCC-7=N0BBB-7"], ["N0BBB-7", "neighbour"]),
        ("N0AAA-7", ["--set", "baud=fast"], ["baud", "fast"]),
        ("N0AAA-7", ["--set", "kill_switch_url=https://other.invalid/"], ["kill_switch_url"]),
    ]:
        line = refusal(net.daemon(callsign, *flags))
        assert all(cause in line for cause in causes), line


def test_a_bad_config_file_is_named_with_the_fault(net, tmp_path):
    path = tmp_path / "node.toml"
    daemon = net.daemon("N0AAA-7", "--config", str(path))
    assert "node.toml" in refusal(daemon)
    for text, cause in [
        ('baud = 1200\nroutes = ["unfinished\n', "line 2"),
        ("buad = 1200\n", "buad"),
        ("airtime_limit_percent = 300\n", "airtime_limit_percent"),
    ]:
        path.write_text(text)
        line = refusal(daemon)
        assert ("node.toml" in line, cause in line) == (True, True), line

    path.write_text("baud = 9600\n")
    daemon.start().wait_until_healthy()


@pytest.mark.parametrize("flag", ["http", "mqtt", "udp"])
def test_a_port_in_use_gives_one_line_and_exit_78(net, flag):
    daemon = net.daemon().use_udp()
    port = getattr(daemon, f"{flag}_port")
    with socket.socket(type=socket.SOCK_DGRAM if flag == "udp" else socket.SOCK_STREAM) as holder:
        holder.bind(("127.0.0.1", port))
        if flag != "udp":
            holder.listen()
        line = refusal(daemon)
    assert all(part in line for part in (str(port), "in use", f"--{flag}")), line
    assert daemon.start().cli_json("tx", "status")["localAllowed"]


def test_a_second_node_is_kept_out_of_a_data_directory(net, node):
    assert "already running" in refusal(net.daemon(node.callsign))
    assert node.cli_json("status")["callsign"] == node.callsign
