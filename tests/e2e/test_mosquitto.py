"""Mosquitto's clients, and its broker bridged to the node as docs/bridging.md says."""

import getpass
import re
import shlex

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


class Mosquitto:
    """A broker on which the blocks of docs/bridging.md are carried out, from the top."""

    def __init__(self, net, node, version, token=None):
        self.net, self.port, self.path = net, free_port(), net.directory / "mosquitto.conf"
        self.path.write_text(
            f"user {getpass.getuser()}\npersistence_location {net.directory}/\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        )
        self.start()
        page = (ROOT / "docs/bridging.md").read_text().replace("mqttv50", version)
        page = page.replace("127.0.0.1:1884", f"127.0.0.1:{node.mqtt_port}")
        for step in page.split("\n## "):
            for block in re.findall(r"```conf\n(.*?)```", step, re.DOTALL):
                if token or "TOKEN" not in block:
                    self.path.write_text(self.path.read_text() + block.replace("TOKEN", str(token)))
            if "restart mosquitto" in step.lower():
                self.process.stop()
                self.start()
            for line in re.findall(r"```sh\n(mosquitto_sub .*)", step):
                self.reader = [*shlex.split(line), "-h", "127.0.0.1", "-p", self.port]
                if "-E" in self.reader:
                    run(self.reader)

    def start(self):
        self.process = self.net.spawn(["mosquitto", "-c", self.path], "mosquitto")
        self.process.expect(" running")

    def read(self, count):
        return run([*self.reader, "-C", count]).stdout.split()


@pytest.mark.parametrize("version", ["mqttv50", "mqttv311"])
def test_the_documented_steps_lose_none_of_the_mail_in_the_inbox(net, node, version):
    app, mail = node.connect(), [str(number) for number in range(1100)]
    app.confirm([app.post("dapps/out/chat/N0AAA-7", text) for text in mail][-1])
    mosquitto = Mosquitto(net, node, version)
    wait_for(lambda: node.status()["undeliveredLocalCount"] == 0, "the bridge to take it all")
    assert mosquitto.read(len(mail)) == mail


@pytest.mark.parametrize("version", ["mqttv50", "mqttv311"])
def test_a_bridge_gets_past_what_is_too_large_and_keeps_what_does_not_fit_yet(net, version):
    node = net.start(max_message_bytes="64KiB", max_stored_bytes="100KiB")
    filler = node.submit("filler@N0AAA-7", bytes(60_000))
    local = net.connect(Mosquitto(net, node, version).port)
    for payload in (bytes(70_000), bytes(60_000), b"small"):
        local.publish("dapps/out/chat/N0BBB-7", payload)
    wait_for(lambda: node.cli_json("queue", "dropped"), "the record of what is too large")
    assert [row["bytes"] for row in node.cli_json("queue")["outbound"]] == [5]

    node.admin("POST", f"/AppApi/inbound/filler/{filler}/ack")
    wait_for(lambda: node.status()["pendingOutboundCount"] > 1, "the message that had to wait")
    assert sum(row["bytes"] for row in node.cli_json("queue")["outbound"]) == 60_005
    assert [record["bytes"] for record in node.cli_json("queue", "dropped")] == [70_000]


@pytest.mark.parametrize(("version", "tokens"), [("mqttv50", True), ("mqttv311", False)])
def test_a_bridged_mosquitto_carries_mail_both_ways(net, version, tokens):
    site, far = net.udp_mesh("N0AAA-7", "N0BBB-7", auth_required=tokens)
    port = Mosquitto(net, site, version, tokens and site.add_token("chat")).port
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
