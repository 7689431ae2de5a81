"""MQTT, REST, the dashboard and the command line treat the same mail alike, and say why not."""

import base64
import subprocess

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from harness import Refused, free_port
from harness.process import environment

LIMIT = 1000
USUAL = {"app": "chat", "call": "N0AAA-7", "text": "hi"}
KEYS = {"ttl": "ttl", "stream": "streamId", "gap_timeout": "streamGapTimeoutSeconds"}

# What differs from the usual message, and a word of the refusal if it is refused.
CASES = [
    ({"ttl": "1h"}, None),
    ({"ttl": "2147483647"}, None),
    ({"ttl": ""}, None),
    ({"ttl": "1.5"}, "ttl"),
    ({"ttl": "soon"}, "ttl"),
    ({"ttl": "2147483648"}, "ttl"),
    ({"stream": "log", "gap_timeout": "5m"}, None),
    ({"stream": "log", "gap_timeout": "0"}, None),
    ({"stream": "log", "gap_timeout": "4294967296"}, "seconds"),
    ({"gap_timeout": "60"}, None),
    ({"gap_timeout": "never"}, "seconds"),
    ({"stream": ""}, None),
    ({"stream": "log "}, "stream id"),
    ({"stream": "a=b"}, "stream id"),
    ({"stream": "s" * 256}, "stream id"),
    ({"app": "a@b", "call": "n0aaa-7"}, None),
    ({"app": "a=b"}, "app name"),
    ({"app": "dapps.find"}, "node's own"),
    ({"call": "N0AAA-16"}, "SSID"),
    ({"text": "x" * LIMIT}, None),
    ({"text": "x" * (LIMIT + 1)}, "max_message_bytes"),
]


class Doors:
    """Each door gives the words of its refusal, or `None`."""

    def __init__(self, node):
        self.node, self.app = node, node.connect()

    def mqtt(self, app, call, text, **options):
        names = {name.replace("gap", "stream_gap"): value for name, value in options.items()}
        try:
            self.app.publish(f"dapps/out/{app}/{call}", text, **names)
        except Refused as refused:
            return refused.reason
        return None

    def post(self, path, body, options):
        body |= {KEYS.get(name, name): value for name, value in options.items()}
        reply = self.node.http("POST", path, body, token=self.node.admin_token)
        return None if reply.status == 200 else reply.text

    def rest(self, app, call, text, **options):
        payload = base64.b64encode(text.encode()).decode()
        body = {"app": app, "destCallsign": call, "payload": payload}
        return self.post("/AppApi/outbound", body, options)

    def dashboard(self, app, call, text, **options):
        body = {"destination": f"{app}@{call}", "textPayload": text}
        return self.post("/Message/message", body, options)

    def command(self, app, call, text, **options):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        command = self.node.command("send", f"{app}@{call}", text, *flags)
        done = subprocess.run(command, capture_output=True, text=True, env=environment(None))
        return done.stderr if done.returncode else None


def test_every_door_accepts_and_refuses_the_same_mail(net):
    node = net.start(max_message_bytes=LIMIT)
    doors = Doors(node)
    for case, cause in CASES:
        for door in (doors.mqtt, doors.rest, doors.dashboard, doors.command):
            refusal = door(**{**USUAL, **case})
            assert cause in refusal if cause and refusal else refusal == cause, (door, case)

    rows = node.admin("GET", "/AppApi/inbound/chat") + node.admin("GET", "/AppApi/inbound/a@b")
    assert len(rows) == 4 * sum(cause is None for _, cause in CASES)
    assert all(3500 < row["ttl"] <= 3600 for row in rows[:4])

    for door in (doors.mqtt, doors.rest, doors.dashboard):
        assert [door(**USUAL, receipt=word) for word in ("1", "true", "0")] == [None] * 3
        assert "receipt" in door(**USUAL, receipt="maybe")

    # Apps rely on what each door has always done with these.
    for ttl in ("0", "-5"):
        assert doors.mqtt(**USUAL, ttl=ttl) is None
        assert all("ttl" in it(**USUAL, ttl=ttl) for it in (doors.rest, doors.dashboard))
        assert "ttl" in doors.command(**USUAL, ttl=ttl)


def test_the_message_expiry_interval_is_the_ttl_in_both_directions(node):
    app, delivered = node.listen("chat"), []
    receive = app.client.on_message
    app.client.on_message = lambda *it: (delivered.append(it[2].properties), receive(*it))
    properties = Properties(PacketTypes.PUBLISH)
    properties.MessageExpiryInterval = 600
    app.client.publish("dapps/out/chat/N0AAA-7", "hi", 1, properties=properties)
    assert 500 < int(app.receive().properties["dapps-ttl"]) == delivered[0].MessageExpiryInterval


def test_a_page_from_disk_is_told_to_pair(net):
    node = net.start("N0AAA-7", "--agw", f"127.0.0.1:{free_port()}")
    with pytest.raises(Refused, match=r"opened from disk.*/pair"):
        node.connect(websocket_headers={"Origin": "null"})
    node.process.expect("opened from disk")
    reply = node.http("GET", "/AppApi/inbound/chat", headers={"Origin": "null"})
    assert (reply.status, "opened from disk must pair" in reply.text) == (401, True)


def test_every_http_error_names_its_cause(node):
    for method, path, body, status, cause in [
        ("GET", "/AppApi/inbound/chat/1234567/ack", None, 405, "takes POST, not GET"),
        ("PUT", "/Neighbours", None, 405, "not PUT"),
        ("GET", "/AppApi/outbox", None, 404, "no route /AppApi/outbox"),
        ("GET", "/AppApi/outbound/1234567", None, 404, "id 1234567"),
        ("DELETE", "/AppApi/outbound/1234567", None, 404, "id 1234567"),
        ("GET", "/AppApi/outbound/12", None, 404, "7 hex digits"),
        ("POST", "/AppApi/inbound/chat/1234567/ack", None, 404, "not in the inbox of chat"),
        ("DELETE", "/Message/1234567", None, 404, "1234567 is not in a queue"),
        ("DELETE", "/Neighbours/N0BBB-7", None, 404, "N0BBB-7 is not a neighbour"),
        ("DELETE", "/RouteHints/N0BBB-7", None, 404, "hint for N0BBB-7"),
        ("DELETE", "/AppTokens/chat", None, 404, "chat has no token"),
        ("DELETE", "/DiscoveryChannels/9", None, 404, "channel has the id 9"),
        ("DELETE", "/Probes/N0BBB-7", None, 404, "record of N0BBB-7"),
        ("POST", "/Events/streams/skip", {"source": "N0BBB", "stream": "s"}, 404, "no gap"),
        ("GET", "/AppApi/inbound/chat?wait=1s", None, 400, 'seconds, with no unit, not "1s"'),
        ("GET", "/AppApi/inbound/chat?limit=0", None, 400, "limit must be a whole number, 1 or"),
        ("GET", "/Events/queue?limit=all", None, 400, "from 1 to 1000"),
        ("POST", "/AppApi/outbound", b"", 400, "empty"),
        ("POST", "/AppApi/outbound", b"app=chat", 400, "expected an object"),
        ("POST", "/AppApi/outbound", b'{"app": chat}', 400, "line 1 column 9"),
    ]:
        reply = node.http(method, path, body, token=node.admin_token)
        assert (reply.status, cause in reply.text) == (status, True), (path, reply.text)
        assert ("Allow" in reply.headers) == (status == 405)
