"""paho, left to reconnect and send again by itself, and the record of what is discarded."""

import pytest
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from harness import wait_for
from harness.disks import SizeLimit

OUT = "dapps/out/chat/N0AAA-7"


def persistent_client(net, node, protocol=mqtt.MQTTv311, transport="tcp", **options):
    """Its user data counts its connections."""
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2,
        "shack",
        protocol=protocol,
        transport=transport,
        userdata=[],
        **options,
    )
    client.on_connect = lambda _client, connections, *_: connections.append(1)
    client.reconnect_delay_set(0.05, 0.05)
    client.connect("127.0.0.1", node.mqtt_port if transport == "tcp" else node.http_port)
    client.loop_start()
    net.cleanup.callback(client.loop_stop)
    net.cleanup.callback(client.disconnect)
    wait_for(client.is_connected, "the connection")
    return client


@pytest.mark.parametrize(
    ("size", "qos", "options"),
    [
        (70_000, 1, {}),
        (70_000, 2, {"protocol": mqtt.MQTTv31}),
        (70_000, 2, {"clean_session": False, "transport": "websockets"}),
        (500_000, 1, {}),
        (500_000, 2, {"protocol": mqtt.MQTTv5}),
    ],
)
def test_a_message_that_is_too_large_multiplies_no_other(net, size, qos, options):
    node = net.start(max_message_bytes="64KiB")
    client = persistent_client(net, node, **options)
    sent = [client.publish(OUT, payload, qos) for payload in (b"before", bytes(size), b"after")]
    wait_for(lambda: all(it.is_published() for it in sent), "every answer")
    assert node.inbox("chat") == [b"before", b"after"]
    (record,) = node.cli_json("queue", "dropped")
    assert (record["destination"], "max_message_bytes" in record["reason"]) == (OUT, True)


def test_a_message_that_only_its_overhead_keeps_out_of_an_empty_store_is_given_up(net):
    node = net.start(max_stored_bytes="64KiB")
    client = persistent_client(net, node)
    sent = [client.publish(OUT, payload, 1) for payload in (bytes(65_500), b"after")]
    wait_for(lambda: all(it.is_published() for it in sent), "every answer")
    assert node.inbox("chat") == [b"after"]
    (record,) = node.cli_json("queue", "dropped")
    assert "all of max_stored_bytes" in record["reason"]


def test_a_full_store_leaves_a_message_with_its_client_until_there_is_room(net):
    node = net.start(max_message_bytes="64KiB", max_stored_bytes="100KiB")
    filler = node.submit("filler@N0AAA-7", bytes(60_000))
    client = persistent_client(net, node)
    large, _ = (client.publish(OUT, payload, 1) for payload in (bytes(60_000), b"small"))
    wait_for(lambda: len(client.user_data_get()) >= 3, "two reconnections")
    assert (node.inbox("chat"), large.is_published()) == ([b"small"], False)

    node.admin("POST", f"/AppApi/inbound/filler/{filler}/ack")
    wait_for(large.is_published, "the answer")
    assert node.inbox("chat") == [b"small", bytes(60_000)]
    assert node.cli_json("queue", "dropped") == []


def test_each_discard_is_on_disk_and_a_flood_of_them_hides_no_dropped_mail(net, node):
    cancelled = node.submit("chat@N0ZZZ-7", b"never mind")
    node.admin("DELETE", f"/AppApi/outbound/{cancelled}")
    client = persistent_client(net, node)
    for _ in range(3):
        client.publish("dapps/out/x/BAD_1", "lost", 1).wait_for_publish()
    node.process.kill()
    node.start()
    lines = node.cli("queue", "dropped").stdout.splitlines()
    assert sum("dapps/out/x/BAD_1" in line and "shack" in line for line in lines) == 3

    app = node.connect(version=3)
    app.confirm([app.post(f"dapps/out/x/BAD_{number}", "lost") for number in range(1200)][-1])
    node.restart()
    records = node.cli_json("queue", "dropped")
    assert (records[0]["destination"], records[-1]["id"]) == ("dapps/out/x/BAD_1199", cancelled)


def test_a_failing_store_multiplies_nothing(net):
    node = net.daemon()
    disk = SizeLimit(node)
    client = persistent_client(net, node.start())
    disk.fill()
    topics = (OUT, "dapps/out/x/BAD_1", OUT)
    sent = [client.publish(topic, str(number), 1) for number, topic in enumerate(topics)]
    wait_for(lambda: len(client.user_data_get()) >= 3, "two reconnections")
    assert not any(it.is_published() for it in sent)

    disk.make_room()
    wait_for(lambda: all(it.is_published() for it in sent), "every answer")
    assert sorted(node.inbox("chat")) == [b"0", b"2"]
    assert node.cli_json("queue", "dropped")[0]["destination"] == "dapps/out/x/BAD_1"


def test_a_restart_in_the_middle_of_a_batch_multiplies_nothing(net, node):
    client = persistent_client(net, node)
    mail = [b"%d" % number for number in range(600)]
    sent = [client.publish(OUT, payload, 1) for payload in mail]
    sent[0].wait_for_publish()
    node.restart()
    wait_for(lambda: all(it.is_published() for it in sent), "every answer")
    assert sorted(node.inbox("chat"), key=int) == mail
