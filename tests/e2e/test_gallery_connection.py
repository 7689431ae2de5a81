"""How both pages get their library, find the node and are let in."""

import base64
import hashlib
import http.server
import re
import shutil
import threading

import pytest
from playwright.sync_api import expect

from browser import log_in
from gallery import EXAMPLES, MQTT_JS, connect, expect_link, open_from_disk, press
from harness import free_port, wait_for

pytest_plugins = ["browser"]

# Folder, slot, and a message that puts "Ahoy" on the page.
both_pages = pytest.mark.parametrize(
    ("folder", "app", "ahoy"),
    [
        ("letters", "letters", b'{"v":1,"body":"Ahoy"}'),
        ("file-transfer", "files", b'{"name":"Ahoy"}\n'),
    ],
    ids=["letters", "files"],
)


def expect_mail(page, node, app, ahoy):
    node.submit(f"{app}@{node.callsign}", ahoy)
    expect(page.get_by_text("Ahoy")).to_be_visible()
    wait_for(lambda: node.inbox(app) == [], "the page's ack")


@both_pages
def test_with_auth_on_a_pasted_token_works_until_revoked(net, browsers, folder, app, ahoy):
    node = net.start(auth_required=True)
    page = open_from_disk(browsers.new_page(), folder)
    connect(page, node, "wrong", link="Needs a token")
    connect(page, node, node.add_token(app))
    node.stop()
    expect_link(page, "Reconnecting…")
    expect_mail(page, node.start(), app, ahoy)

    node.cli("token", "revoke", app)
    expect(page.get_by_role("dialog")).to_contain_text("The node wants a valid token")


@both_pages
def test_on_a_station_with_a_radio_a_page_from_disk_pairs(net, browsers, folder, app, ahoy):
    node = net.start("N0AAA-7", "--agw", f"127.0.0.1:{free_port()}")
    page = browsers.new_page()
    log_in(page, node)
    connect(open_from_disk(page, folder), node, link="Needs a token")

    with page.expect_popup() as opened:
        press(page, "Pair")
    expect(opened.value.get_by_role("heading")).to_contain_text(app)
    opened.value.get_by_role("button", name="Allow").click(no_wait_after=True)
    expect_link(page, "Connected")
    page.reload()
    expect_mail(page, node, app, ahoy)
    assert opened.value.is_closed()


@both_pages
def test_a_page_that_the_node_serves_knows_its_address(net, browsers, folder, app, ahoy):
    port = free_port()
    node = net.start(agw=f"127.0.0.1:{free_port()}", apps_dir=EXAMPLES, apps_port=port)
    page = browsers.new_page()
    page.goto(f"{node.url}/apps/{folder}")
    expect(page.get_by_label("Node address")).to_have_value(f"http://127.0.0.1:{port}")
    press(page, "Connect")
    expect_mail(page, node, app, ahoy)


def test_a_second_tab_takes_over_and_the_first_gives_way(node, browsers):
    first = connect(open_from_disk(browsers.new_page(), "letters"), node)
    second = open_from_disk(first.context.new_page(), "letters")
    expect_link(first, "Open in another tab")
    expect_mail(second, node, "letters", b'{"v":1,"body":"Ahoy"}')

    press(first, "Open in another tab")
    press(first, "Connect")
    expect(first.get_by_text("Ahoy")).to_be_visible()
    expect_link(second, "Open in another tab")


def test_the_cdn_address_and_hash_are_those_of_the_installed_library():
    version = re.search(r'"mqtt": "([\d.]+)"', (EXAMPLES / "package.json").read_text())[1]
    digest = base64.b64encode(hashlib.sha384(MQTT_JS.read_bytes()).digest()).decode()
    assert f'"sha384-{digest}"' in (EXAMPLES / "web/slot.js").read_text()
    for name in ("web/slot.js", "letters/index.html", "file-transfer/index.html"):
        assert re.findall(r"/mqtt@([^/]*)/", (EXAMPLES / name).read_text()) == [version]


def test_without_npm_the_library_comes_from_the_cdn_if_its_hash_matches(node, browsers, tmp_path):
    library = bytearray(MQTT_JS.read_bytes() + b"// altered")

    class StandInCdn(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.send_header("Content-Type", "text/javascript")
            self.end_headers()
            self.wfile.write(library)

    cdn = http.server.ThreadingHTTPServer(("127.0.0.1", 0), StandInCdn)
    node.network.cleanup.enter_context(cdn)
    threading.Thread(target=cdn.serve_forever, daemon=True).start()
    node.network.cleanup.callback(cdn.shutdown)
    copy = tmp_path / "examples"
    for folder in ("web", "letters"):
        shutil.copytree(EXAMPLES / folder, copy / folder)
    for path in (copy / "web/slot.js", copy / "letters/index.html"):
        local = f"http://127.0.0.1:{cdn.server_port}"
        path.write_text(re.sub(r"https://[^/]+(?=/npm/)", local, path.read_text()))

    page = open_from_disk(browsers.new_page(), "letters", copy)
    expect(page.get_by_role("alert")).to_contain_text("mqtt.js did not load")
    library[:] = MQTT_JS.read_bytes()
    page.reload()
    connect(page, node)
