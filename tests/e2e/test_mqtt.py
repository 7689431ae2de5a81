"""The broker's mail topics, through paho-mqtt."""

import random
import re
from pathlib import Path

import pytest

from harness import wait_for

MIB = 1024 * 1024


@pytest.mark.parametrize("websocket", [False, True], ids=["tcp", "websocket"])
def test_mail_is_replayed_at_each_subscribe_until_it_is_acked(node, websocket):
    payloads = [b"", b"at QoS 1", random.Random(9).randbytes(300_000)]
    sender = node.connect(websocket=websocket)
    for qos, payload in enumerate(payloads):
        sender.publish("dapps/out/Chat/N0AAA-7", payload, qos)

    looker, reader = node.listen("chat"), node.listen("chat", websocket=websocket)
    assert [looker.receive().payload for _ in payloads] == payloads
    assert [reader.take().payload for _ in payloads] == payloads
    assert node.inbox("chat") == []


@pytest.mark.parametrize("websocket", [False, True], ids=["tcp", "websocket"])
def test_take_is_an_inbox_for_mqtt_3(node, websocket):
    app = node.connect(version=3, websocket=websocket)
    app.publish("dapps/out/chat/N0AAA-7", "waiting")
    assert app.subscribe("dapps/take/chat").receive().payload == b"waiting"
    app.publish("dapps/out/chat/N0AAA-7", "live")
    assert app.receive().payload == b"live"
    wait_for(lambda: not node.inbox("chat"), "the PUBACKs to clear the inbox")


def test_ordinary_topics_join_tcp_and_websocket_clients_and_make_no_mail(node):
    page = node.connect(websocket=True).subscribe("shack/#", qos=2)
    node.connect(version=3).publish("shack/temperature", "19.5", qos=2)
    assert page.receive().payload == b"19.5"
    assert node.status()["storedBytes"] == 0


def test_a_fan_out_has_one_id_and_a_repeat_has_another(net):
    west, *others = net.udp_mesh("N0AAA-7", "N0BBB-7", "N0CCC-7")
    sender, readers = west.connect(), [other.listen("chat") for other in others]
    for other in others:
        sender.post(f"dapps/out/chat/{other.callsign}", "Net at eight")
    first, second = (reader.take() for reader in readers)
    assert first.payload == second.payload == b"Net at eight"
    assert first.id == second.id

    for _ in range(2):
        sender.post("dapps/out/chat/N0BBB-7", "Net at nine")
    assert readers[0].take().id != readers[0].take().id


def test_status_ends_at_delivered_only_when_a_receipt_was_asked_for(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    sender, reader = west.connect().subscribe("dapps/status/chat"), east.listen("chat")

    def history(length):
        news = [sender.receive().json() for _ in range(length)]
        assert {each["destCallsign"] for each in news} == {"N0BBB-7"}
        return [(each["id"], each["state"]) for each in news]

    sender.publish("dapps/out/chat/N0BBB-7", "plain")
    plain = reader.take().id
    assert history(2) == [(plain, "queued"), (plain, "forwarded")]
    sender.publish("dapps/out/chat/N0BBB-7", "recorded", receipt=1)
    recorded = reader.take().id
    assert history(3) == [(recorded, state) for state in ("queued", "forwarded", "delivered")]

    for name, state in [(plain, "forwarded"), (recorded, "delivered")]:
        assert west.http("GET", f"/AppApi/outbound/{name}").json()["state"] == state
    assert west.http("DELETE", f"/AppApi/outbound/{plain}").status == 409
    assert west.status()["undeliveredLocalCount"] == 0, "the receipt was delivered as mail"


def test_progress_counts_the_parts_of_a_long_message(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    reader = east.listen("files").subscribe("dapps/progress/files")
    name = west.submit("files@N0BBB-7", random.Random(10).randbytes(5 * 4096))

    assert reader.take().id == name
    assert [reader.receive("dapps/progress/files").json() for _ in range(4)] == [
        {"id": name, "source": "N0AAA-7", "received": count, "total": 5} for count in range(1, 5)
    ]


def memory(node):
    status = Path(f"/proc/{node.process.popen.pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+) kB", status)[1]) * 1024


def test_a_subscriber_that_stops_reading_costs_bounded_memory_and_delays_nobody(node):
    topics, block = ["dapps/out/bulk/N0AAA-7", "shack/camera"], bytes(MIB // 4)
    stalled, lively = (node.listen("bulk").subscribe("shack/camera") for _ in range(2))
    stalled.client.loop_stop()
    sender = node.connect()

    def pass_blocks(count):
        for _ in range(count):
            for topic in topics:
                sender.publish(topic, block)
            assert lively.receive().payload == lively.receive("shack/camera").payload == block

    # The first 32 MiB fill every buffer and cache; the next 64 must add little.
    pass_blocks(64)
    before = memory(node)
    pass_blocks(128)
    assert memory(node) - before < 16 * MIB
    assert node.status()["undeliveredLocalCount"] == 192
