"""The red banner, on every page, for each switch and for both."""

import pytest
from playwright.sync_api import expect

from browser import log_in
from dashboard import PAGES, open_dashboard, press
from harness import binary, wait_for

pytest_plugins = ["browser"]

LOCAL = "operator pressed master TX-stop"
REMOTE = "dev-time kill-switch: runaway retries"


@pytest.fixture
def blocked(net):
    """A station whose publisher, a real HTTPS server, blocks it at its first poll."""
    node = net.daemon()
    settings = {"callsign": node.callsign, "data_dir": node.data_dir, "http": node.http_port}
    words = [f"{name}={value}" for name, value in {**settings, "mqtt": 0}.items()]
    node.process = net.spawn([binary("examples/blocked-station"), *words], name="blocked")
    node.process.expect("Dashboard")
    return node


def expect_banner(page, by, reason):
    banner = page.locator(".banner")
    expect(banner.locator("strong")).to_have_text(f"Transmission is stopped by {by}")
    expect(banner).to_contain_text(reason)
    expect(banner).to_have_css("background-color", "rgb(192, 33, 29)")


def test_the_operators_switch_shows_and_clears_on_every_page_without_a_reload(node, browsers):
    page = open_dashboard(browsers, node)
    for path in [*PAGES, "/pair?app=chat"]:
        page.goto(node.url + path)
        page.evaluate("window.sameLoad = true")
        expect(page.locator(".banner")).to_have_count(0)
        node.cli("tx", "stop")
        expect_banner(page, "your switch", LOCAL)
        press(page, "Resume")
        expect(page.locator(".banner")).to_have_count(0)
        assert page.evaluate("window.sameLoad")


@pytest.mark.parametrize("shell", ["dapps"])
def test_the_kill_switch_shows_alone_and_with_the_operators_and_is_not_lifted(blocked, browsers):
    page = open_dashboard(browsers, blocked)
    for path in PAGES:
        page.goto(blocked.url + path)
        expect_banner(page, "the remote kill-switch", REMOTE)
        expect(page.locator(".banner button")).to_have_count(0)
        press(page, "Stop TX")
        expect_banner(page, "your switch and the remote kill-switch", f"{LOCAL}; {REMOTE}")
        press(page, "Lift my stop only")
        expect_banner(page, "the remote kill-switch", "Resuming cannot lift the kill-switch")
    assert "dapps_tx_remote_allowed 0\n" in blocked.http("GET", "/metrics").text


def test_the_stop_works_without_scripts_and_the_login_page_shows_it(node, browsers):
    page = browsers.new_page(java_script_enabled=False)
    log_in(page, node)
    page.goto(f"{node.url}/Topology")
    press(page, "Stop TX")
    wait_for(lambda: not node.status()["tx"]["txAllowed"], "the stop")
    expect_banner(page, "your switch", LOCAL)
    assert page.url == f"{node.url}/Topology"

    stranger = browsers.new_page()
    stranger.goto(node.url)
    expect_banner(stranger, "your switch", LOCAL)
    expect(stranger.get_by_role("button")).to_have_count(0)


def test_the_login_pages_banner_comes_and_goes_without_a_reload(node, browsers):
    stranger = browsers.new_page()
    stranger.goto(f"{node.url}/Login")
    stranger.evaluate("window.sameLoad = true")
    node.cli("tx", "stop")
    expect_banner(stranger, "your switch", LOCAL)
    node.cli("tx", "resume")
    expect(stranger.locator(".banner")).to_have_count(0)
    assert stranger.evaluate("window.sameLoad")
