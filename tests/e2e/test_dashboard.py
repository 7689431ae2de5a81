"""The dashboard in Chromium, against real daemons."""

import random

import pytest
from playwright.sync_api import expect

from dashboard import PAGES, PHONE, dialog, fill_in, open_dashboard, press
from harness import free_port, wait_for

pytest_plugins = ["browser"]


def test_a_new_station_adds_a_neighbour_and_watches_its_first_message_leave(net, node, browsers):
    far = net.udp_station("N0BBB-7", udp_accept_unknown=True)
    page = open_dashboard(browsers, node)
    expect(page.locator("#setup")).to_contain_text("Connect a packet node")
    address = f"127.0.0.1:{far.udp_port}"
    neighbour = {"Callsign": "n0bbb-7", "Reached by": "UDP", "Address": address}
    fill_in(page, "Add neighbour", "Save", neighbour)
    expect(page.locator("#setup li.done")).to_have_count(2)

    press(page, "Stop TX")
    expect(page.locator(".banner")).to_be_visible()
    fill_in(page, "Compose", "Send", {"To": "chat@N0BBB-7", "Text": "Road open"})
    page.get_by_role("link", name="Messages", exact=True).click()
    expect(page.locator("tbody tr")).to_contain_text("Transmission is stopped")
    node.cli("tx", "resume")
    expect(page.get_by_text("Nothing is waiting to go")).to_be_visible()
    assert far.inbox("chat") == [b"Road open"]

    page.goto(node.url)
    expect(page.locator("#setup")).to_have_count(0)
    page.goto(f"{node.url}/Topology")
    expect(page.locator(".map .station.good")).to_contain_text("N0BBB-7")


def test_mail_is_filtered_read_and_dropped_and_stays_text(node, browsers):
    markup = "<img src=x onerror=alert(1)>"
    node.submit("chat@N0BBB-7", markup.encode())
    node.submit("files@N0CCC-7", b"\x00\xff")
    page = open_dashboard(browsers, node, "/Messages")
    press(page.locator("tr", has_text="files@"), "View")
    expect(dialog(page).locator("pre")).to_have_text("0000  00 FF")
    press(dialog(page), "Close")

    page.get_by_role("searchbox").fill("n0bbb")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.wait_for_load_state()
    press(page, "View")
    expect(dialog(page).locator("pre")).to_have_text(markup)
    page.keyboard.press("Escape")
    press(page, "Drop")
    press(dialog(page), "Cancel")
    assert node.status()["pendingOutboundCount"] == 2
    press(page, "Drop")
    press(dialog(page), "Drop")
    expect(page.get_by_text("Nothing matches")).to_be_visible()
    page.get_by_role("link", name="Dropped").click()
    expect(page.locator("tbody tr")).to_contain_text("The operator dropped it")


def test_a_scripted_neighbour_a_hint_and_a_channel_are_edited(node, browsers):
    script = "C N0BBB|Connected\nDAPPS|DAPPSv1>"
    node.admin("POST", "/Neighbours", {"callsign": "N0BBB-7", "connectScript": script})
    page = open_dashboard(browsers, node, "/Topology")
    fill_in(page, "Edit", "Save", {"Radio port": "2"})
    [row] = node.admin("GET", "/Neighbours")
    assert (row["port"], row["connectScript"]) == (2, script)

    press(page, "Add hint")
    dialog(page).get_by_label("Mail for").fill("N0CCC")
    dialog(page).get_by_label("Goes through").fill("N0XXX")
    page.keyboard.press("Enter")
    expect(dialog(page).locator("output")).to_contain_text("N0XXX is not a neighbour")
    press(dialog(page), "Cancel")
    fill_in(page, "Add hint", "Save", {"Mail for": "N0CCC", "Goes through": "N0BBB-7"})
    page.get_by_label("Destination").fill("N0CCC-1")
    press(page, "Explain")
    expect(page.locator("#answer")).to_contain_text("To N0BBB-7")
    page.wait_for_load_state()

    fill_in(page, "Add channel", "Save", {"Radio port": "3"})
    expect(page.locator("#channels")).to_contain_text("Radio port 3")
    press(page.locator("#channels"), "Remove")
    press(page.locator("#network"), "Remove")
    press(dialog(page), "Remove")
    expect(page.get_by_text("No neighbours yet")).to_be_visible()
    assert node.admin("GET", "/RouteHints") == node.admin("GET", "/DiscoveryChannels") == []


def test_saving_a_stale_settings_page_leaves_the_switch_and_other_changes(net, browsers):
    node = net.start(baud=300)
    page = open_dashboard(browsers, node, "/Settings")
    expect(page.get_by_label("baud", exact=True)).not_to_be_editable()
    expect(page.locator(".setting:has(#baud)")).to_contain_text("Set by --set")
    page.get_by_label("session_tail_seconds").fill("1m")
    node.cli("tx", "stop")
    node.admin("POST", "/Config", {"airtimeLimitPercent": 20, "logLevel": "warn"})
    expect(page.get_by_label("airtime_limit_percent")).to_have_value("20")
    press(page, "Save settings")
    expect(page.get_by_label("session_tail_seconds")).to_have_value("60")
    config = node.admin("GET", "/Config")
    expected = {"txEnabled": False, "airtimeLimitPercent": 20, "logLevel": "warn"}
    assert expected.items() <= config.items()


def test_a_token_is_shown_once_and_revoked(net, browsers):
    node = net.start(auth_required=True)
    page = open_dashboard(browsers, node, "/Tokens")
    page.get_by_label("App", exact=True).fill("chat")
    press(page, "Make token")
    expect(page.locator("#tokens")).to_contain_text("chat")
    expect(page.locator("#secret")).to_be_visible()
    token = page.locator("#secret pre").inner_text()
    assert node.http("GET", "/AppApi/inbound/chat", token=token).status == 200
    press(page, "Revoke")
    press(dialog(page), "Revoke")
    expect(page.get_by_text("No tokens")).to_be_visible()
    assert node.http("GET", "/AppApi/inbound/chat", token=token).status == 401


def test_a_password_logs_in_and_setting_it_ends_other_logins(node, browsers):
    other, page = (open_dashboard(browsers, node, path) for path in ("/Tokens", "/Settings"))
    page.get_by_label("New password").fill("correct horse")
    press(page, "Set password")
    expect(page.get_by_label("Current password")).to_be_visible()

    other.reload()
    other.get_by_label("Password").fill("wrong horse")
    other.keyboard.press("Enter")
    expect(other.get_by_text("That is not the password")).to_be_visible()
    other.get_by_label("Password").fill("correct horse")
    other.keyboard.press("Enter")
    expect(other.get_by_role("heading", name="Tokens")).to_be_visible()
    press(page, "Log out")
    page.goto(node.url)
    expect(page.get_by_role("heading", name="Log in")).to_be_visible()


def test_a_page_says_when_the_node_has_gone_and_catches_up_afterwards(node, browsers):
    page = open_dashboard(browsers, node)
    node.stop()
    expect(page.get_by_text("No contact with the node")).to_be_visible()
    node.start().submit("chat@N0BBB-7", b"Road open")
    expect(page.get_by_text("1 waiting")).to_be_visible()
    expect(page.get_by_text("No contact with the node")).to_be_hidden()


@pytest.mark.radio
def test_a_packet_node_is_tested_and_saved_and_its_session_is_monitored(net, browsers):
    rig = net.rig()
    far = net.start("N0BBB-7", *rig.flags(1))
    node = net.start("N0AAA-7", "--neighbour", "N0BBB-7", baud=rig.baud)
    page = open_dashboard(browsers, node)
    press(page, "Connect")
    dialog(page).get_by_label("Host").fill("127.0.0.1")
    for port, verdict in ((free_port(), "No AGW at"), (rig.ports[0], "AGW answers at")):
        dialog(page).get_by_label("AGW port").fill(str(port))
        press(dialog(page), "Test")
        expect(dialog(page).locator("output")).to_contain_text(verdict)
    press(dialog(page), "Save")
    expect(page.get_by_text("Connected", exact=True)).to_be_visible()
    assert [port["port"] for port in node.admin("GET", "/Bearer/agw/ports")["ports"]] == [1]

    far.wait_until_healthy()
    with page.expect_response("**/Events/live?monitor=true"):
        page.goto(f"{node.url}/Diagnostics")
    sent = node.submit("chat@N0BBB-7", b"Road open")
    expect(page.locator("#monitor")).to_contain_text(f"msg {sent}", timeout=100_000)
    expect(page.locator("#monitor")).to_contain_text("ack count=1", timeout=100_000)
    expect(page.locator("#log")).to_contain_text("Sending mail for chat@N0BBB-7")
    assert node.admin("POST", "/Probes/run/N0BBB-7", {})["successCount"] == 1
    expect(page.locator("#rounds")).to_contain_text("Answered")


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("shell", ["dapps"])
def test_with_100000_in_the_queue_every_page_is_small_and_fits_a_phone(net, browsers):
    node = net.start(fragment_threshold_bytes=64)
    node.submit("needle@N0CCC-7", b"Road open")
    for _ in range(25):
        node.submit("a-long-name-for-an-app@N0BBB-7", random.randbytes(64 * 4000))
    wait_for(lambda: node.status()["pendingOutboundCount"] >= 100_001, "the queue")
    page = open_dashboard(browsers, node, viewport=PHONE)
    for path in [*PAGES, "/Messages?tab=inbox", "/Messages?q=needle"]:
        assert len(page.goto(node.url + path).body()) < 64 * 1024, path
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
    expect(page.locator("tbody tr")).to_contain_text("needle@N0CCC-7")
    page.goto(f"{node.url}/Messages")
    page.get_by_role("link", name="Older").click()
    expect(page.locator("tbody tr").first).to_contain_text("part 3975 of 4000")
