"""Named radios, and neighbours with several paths."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from dashboard import PHONE, dialog, fill_in, open_dashboard, press
from harness import free_port, wait_for
from harness.rhp_server import RhpServer

pytest_plugins = ["browser"]

one_shell = pytest.mark.parametrize("shell", ["dapps"])

# Enough for a collision, a failed call and the back-off after it.
ON_AIR = 200


def exchange_mail(west, east):
    for sender, reader in [(west, east), (east, west)]:
        text = f"from {sender.callsign}".encode()
        sender.submit(f"chat@{reader.callsign}", text)
        assert wait_for(lambda r=reader: r.inbox("chat"), "the mail", ON_AIR) == [text]
        sender.wait_until_sent(ON_AIR)


def paths(node):
    return [row["path"] for row in node.admin("GET", "/Neighbours")]


@pytest.mark.radio
@one_shell
def test_a_relay_joins_two_channels_of_different_speeds(net, other_shell):
    vhf, uhf = net.rig(baud=1200, name="vhf"), net.rig(baud=9600, name="uhf")
    at_end = ["--neighbour", "N0BBB-7", "--route", "*=N0BBB-7"]
    west = net.start("N0AAA-7", *vhf.flags(0), *at_end)
    east = net.start("N0CCC-7", *uhf.radio(0, "link"), *at_end)
    both = ["--neighbour", "N0AAA-7@vhf", "--neighbour", "N0CCC-7@uhf:1"]
    radios = [*vhf.radio(1, "vhf"), *uhf.radio(1, "uhf")]
    relay = net.start("N0BBB-7", *radios, *both, shell=other_shell)
    for node in (west, relay, east):
        node.wait_until_healthy()

    exchange_mail(west, east)
    relay.wait_until_sent(ON_AIR)

    sent = {"vhf:1": vhf.on_air_after(1, 3), "uhf:1": uhf.on_air_after(1, 0)}
    ports = {port["radioPort"]: port for port in relay.status()["airtime"]}
    assert {name: port["baud"] for name, port in ports.items()} == {"vhf:1": 1200, "uhf:1": 9600}
    for name, seconds in sent.items():
        # The figure is in whole seconds.
        assert abs(ports[name]["usedSeconds"] - seconds) <= seconds / 4 + 1, name
    assert 'dapps_port_baud{radio="uhf",port="1"} 9600' in relay.http("GET", "/metrics").text
    assert f"vhf: agw at 127.0.0.1:{vhf.ports[1]}, connected" in relay.cli("status").stdout

    uhf.process.stop()
    wait_for(lambda: relay.http("GET", "/Health").status == 503, "the loss of one radio")
    [problem] = relay.http("GET", "/Health").json()["problems"]
    assert problem.startswith("radio uhf at")


@pytest.mark.radio
@one_shell
def test_a_digipeater_carries_a_call_and_after_a_crash_the_call_back(net, other_shell):
    rig = net.rig("--hears", "chain", "--digipeaters", "1", stations=3)
    west = net.start("N0AAA-7", *rig.flags(0), "--neighbour", "N0BBB-7 via N0RIG-2")
    east = net.start("N0BBB-7", *rig.radio(2, "uhf"), shell=other_shell)
    east.cli("neighbour", "add", "N0AAA-7@uhf", "via", "N0RIG-2")
    east.wait_until_healthy()

    west.submit("chat@N0BBB-7", b"Is the road open?")
    assert wait_for(lambda: east.inbox("chat"), "the mail", ON_AIR) == [b"Is the road open?"]
    east.submit("chat@N0AAA-7", b"Open")
    west.wait_until_sent(ON_AIR)

    # No hang-up is sent, so the far end is left with a link that this modem has forgotten.
    west.process.kill()
    west.start()
    east.submit("chat@N0AAA-7", b"But icy")
    wait_for(lambda: len(west.inbox("chat")) == 2, "the call back", ON_AIR)

    assert sorted(west.inbox("chat")) == [b"But icy", b"Open"]
    assert "called by N0BBB-7" in west.process.output
    assert {"I", "DM"} <= set(rig.frames(1))
    assert "its link with us has gone" in west.cli("tx", "log").stdout


@pytest.mark.radio
@one_shell
def test_the_dashboard_adds_changes_and_removes_a_radio_live(net, browsers):
    rig = net.rig()
    far, node = net.start("N0BBB-7", *rig.flags(1)), net.start()
    node.submit("chat@N0BBB-7", b"Road open")
    page = open_dashboard(browsers, node, "/Topology", viewport=PHONE)
    radio = {"Name": "uhf", "Address": f"127.0.0.1:{rig.ports[0]}", "Speed": "9600"}
    fill_in(page, "Add radio", "Save", radio)
    row = page.locator("#radio-uhf")
    expect(row.get_by_text("Connected", exact=True)).to_be_visible()
    far.wait_until_healthy()
    neighbour = {"Callsign": "N0BBB-7", "Radio's name": "uhf", "Source SSID": "8"}
    fill_in(page, "Add neighbour", "Save", neighbour)
    assert wait_for(lambda: far.inbox("chat"), "the mail", ON_AIR) == [b"Road open"]
    assert "N0AAA-8" in far.process.output

    press(row, "Edit")
    dialog(page).get_by_label("Airtime limit").fill("10")
    press(dialog(page), "Save")
    expect(row).to_contain_text("s of 360 s")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

    press(row, "Remove")
    press(dialog(page), "Remove")
    expect(page.locator("#toast")).to_contain_text("N0BBB-7 uses radio uhf")
    node.cli("neighbour", "remove", "N0BBB-7")
    press(row, "Remove")
    press(dialog(page), "Remove")
    expect(row).to_have_count(0)
    assert node.status()["radios"] == []
    assert node.http("GET", "/Health").status == 200


def test_a_saved_radio_logs_in_after_a_restart_and_its_password_is_never_shown(net, node):
    with closing(RhpServer("xrouter", "open, sesame")) as server:
        radio = {"name": "hill", "kind": "rhp", "address": server.address, "user": "n0aaa"}
        node.admin("POST", "/Radios", {**radio, "password": "open, sesame"})
        assert node.http("POST", "/Radios", radio, token=node.admin_token).status == 400
        [shown] = node.admin("GET", "/Radios")
        node.admin("POST", "/Radios", {**shown, "baud": 9600, "replace": True})
        node.admin("POST", "/Config", node.admin("GET", "/Config"))
        node.restart()
        node.wait_until_healthy()

        assert [it["name"] for it in node.http("GET", "/Operational").json()["radios"]] == ["hill"]
        routes = ["/Radios", "/Config", "/Config/stored", "/Status", "/Topology", "/Settings"]
        texts = [node.http("GET", route, token=node.admin_token).text for route in routes]
        texts += [node.cli("config", "show", "--callsign", "N0AAA-7").stdout, node.process.output]
        assert "sesame" not in "".join(texts)
        assert node.http("GET", "/AppApi/inbound/chat", headers={"Origin": "null"}).status != 200


@one_shell
def test_paths_are_added_and_removed_one_at_a_time(net):
    radios = [f"{name}=agw:127.0.0.1:{free_port()}" for name in ("vhf", "hf")]
    node = net.start(radios=" ".join(radios))
    node.cli("neighbour", "add", "N0BBB-7")
    assert "by 2 paths" in node.cli("neighbour", "add", "N0BBB-7@hf via N0DIG,N0DIG-2").stdout
    assert "use vhf or hf" in node.cli("neighbour", "add", "N0BBB-7@vfh", code=1).stderr
    assert "CALL@PORT" in node.cli("neighbour", "add", "N0BBB-7", "port", "2", code=2).stderr
    node.restart()
    assert paths(node) == ["vhf:1", "hf:1 via N0DIG,N0DIG-2"]
    assert len(node.status()["neighbours"][0]["paths"]) == 2

    node.cli("neighbour", "remove", "N0BBB-7@hf")
    node.cli("neighbour", "remove", "N0BBB-7@hf", code=1)
    assert paths(node) == ["vhf:1"]
