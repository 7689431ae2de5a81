"""Mosquitto's clients, and its broker bridged to the node as docs/bridging.md says."""

import getpass
import re

import pytest

from harness import ROOT, free_port, run, wait_for


def client(program, port, version, *words):
    return [f"mosquitto_{program}", "-h", "127.0.0.1", "-p", port, "-V", version, "-q", 1, *words]


@pytest.mark.parametrize("version", ["mqttv311", "mqttv5"])
def test_the_command_line_clients_send_and_take(node, version):
    run(client("pub", node.mqtt_port, version, "-t", "dapps/out/chat/N0AAA-7", "-m", "Road open"))
    assert node.inbox("chat") == [b"Road open"]
    taken = run(client("sub", node.mqtt_port, version, "-t", "dapps/take/chat", "-C", 1))
    assert taken.stdout == "Road open\n"
    wait_for(lambda: not node.inbox("chat"), "the PUBACK to clear the inbox")


def test_the_command_line_clients_set_and_read_properties_and_ack(node):
    def version_5(program, *words):
        return run(client(program, node.mqtt_port, "mqttv5", *words)).stdout

    ttl = ["-D", "publish", "user-property", "dapps-ttl", 300]
    version_5("pub", "-t", "dapps/out/chat/N0AAA-7", "-m", "Road open", *ttl)
    shown = version_5("sub", "-t", "dapps/in/chat", "-C", 1, "-F", "%P")
    properties = dict(pair.split(":") for pair in shown.split())
    assert properties["dapps-source"] == "N0AAA-7"
    assert 200 < int(properties["dapps-ttl"]) <= 300

    assert node.inbox("chat") == [b"Road open"]
    version_5("pub", "-t", "dapps/ack/chat", "-m", properties["dapps-id"])
    assert node.inbox("chat") == []


def documented_bridge(node, version, token):
    page = (ROOT / "docs/bridging.md").read_text()
    bridge, login = re.findall(r"```conf\n(.*?)```", page, re.DOTALL)
    assert "127.0.0.1:1884" in bridge
    bridge = bridge.replace("127.0.0.1:1884", f"127.0.0.1:{node.mqtt_port}")
    return bridge.replace("mqttv50", version) + (login.replace("TOKEN", token) if token else "")


@pytest.mark.parametrize(("version", "tokens"), [("mqttv50", True), ("mqttv311", False)])
def test_a_bridged_mosquitto_carries_mail_both_ways(net, tmp_path, version, tokens):
    site, far = net.udp_mesh("N0AAA-7", "N0BBB-7", auth_required=tokens)
    port, path = free_port(), tmp_path / "mosquitto.conf"
    own = f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
    path.write_text(own + documented_bridge(site, version, tokens and site.add_token("chat")))
    net.spawn(["mosquitto", "-c", path], "mosquitto").expect(" running")
    local = net.connect(port).subscribe("dapps/take/chat").subscribe("dapps/status/chat")
    remote = far.listen("chat", login=("chat", far.add_token("chat")))

    local.publish("dapps/out/chat/N0BBB-7", "outward", ttl=600)
    outward = remote.take()
    assert (outward.payload, outward.properties["dapps-source"]) == (b"outward", "N0AAA-7")
    assert ("dapps-ttl" in outward.properties) == (version == "mqttv50")
    assert local.next_status("forwarded")["id"] == outward.id

    remote.publish("dapps/out/chat/N0AAA-7", "inward")
    inward = local.receive()
    assert inward.payload == b"inward"
    assert inward.properties.get("dapps-source") == ("N0BBB-7" if version == "mqttv50" else None)
    wait_for(lambda: not site.inbox("chat"), "Mosquitto's PUBACK to clear the inbox")

    site.stop()
    local.publish("dapps/out/chat/N0BBB-7", "while the node was down")
    site.start()
    assert remote.take().payload == b"while the node was down"
