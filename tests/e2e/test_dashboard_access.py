"""Who may act as the operator: strangers, other sites, served apps, guessers and proxies."""

import http.client
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect

from dashboard import PAGES, login_cookie, open_dashboard, press
from gallery import EXAMPLES, expect_link
from harness import free_port, wait_for

pytest_plugins = ["browser"]

OTHER_SITE = "http://localhost:1"
FROM_ELSEWHERE = [
    {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "empty", "Origin": OTHER_SITE},
    {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    {"Origin": OTHER_SITE},
    {"Origin": "null"},
    {"Referer": f"{OTHER_SITE}/page"},
]
FORM = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "text/html"}


def test_every_admin_route_refuses_a_stranger_an_app_and_another_site(node):
    """The list comes from the table that the router is built from."""
    paths = node.admin("GET", "/openapi/v1.json")["paths"]
    routes = [
        (method.upper(), re.sub(r"\{\w+\}", "N0BBB-7", path), operation["tags"][0])
        for path, methods in paths.items()
        for method, operation in methods.items()
        if operation["tags"][0].startswith("admin")
    ]
    assert {("POST", "/TxControl/resume", "admin"), ("GET", "/", "admin page")} <= set(routes)
    cookie, app_token = login_cookie(node), node.add_token("chat")
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    for method, path, door in routes:
        body = {} if method == "POST" else None
        assert node.http(method, path, body).status == 401, (method, path)
        assert node.http(method, path, body, token=app_token).status == 401, (method, path)
        for claim in FROM_ELSEWHERE + ([link] if door == "admin" else []):
            reply = node.http(method, path, body, headers={**cookie, **claim})
            assert reply.status == 403, (method, path, claim)
        if method != "GET":
            assert node.http(method, path, headers={**cookie, **FORM}).status == 403, (method, path)
    assert node.http("GET", "/Settings", headers={**cookie, **link}).status == 200


def test_a_served_app_cannot_use_the_operators_login(net, browsers, tmp_path):
    (tmp_path / "apps").mkdir()
    (tmp_path / "apps/index.html").write_text("<!doctype html><title>An app</title>")
    node = net.start(apps_dir=tmp_path / "apps", apps_port=free_port())
    node.cli("tx", "stop")
    page = open_dashboard(browsers, node, "/apps/")
    assert page.title() == "An app"
    outcomes = page.evaluate(
        """async (dashboard) => {
            const post = {method: "POST", credentials: "include", mode: "no-cors"};
            await fetch(`${dashboard}/TxControl/resume`, post).catch(() => {});
            const read = await fetch(`${dashboard}/Config`, {credentials: "include"})
                .then(() => "read", () => "unreadable");
            return [read, (await fetch("/TxControl/resume", post)).status, document.cookie];
        }""",
        node.url,
    )
    assert outcomes == ["unreadable", 404, ""]
    assert not node.status()["tx"]["txAllowed"]


def test_a_served_app_pairs_through_the_dashboard(net, browsers):
    node = net.start(apps_dir=EXAMPLES, apps_port=free_port(), auth_required=True)
    page = open_dashboard(browsers, node, "/apps/letters/")
    with page.expect_popup() as opened:
        press(page, "Pair")
    opened.value.get_by_role("button", name="Allow").click(no_wait_after=True)
    expect_link(page, "Connected")


def guess(node, password, **headers):
    body = f"password={password}&next=//localhost:1/".encode()
    return node.http("POST", "/Login", body, headers={**FORM, **headers})


def test_guessing_is_locked_out_and_a_link_still_works(node):
    short = node.http("POST", "/Config/admin-password", {"password": "1"}, token=node.admin_token)
    assert short.status == 400
    assert guess(node, "").status == 200
    node.admin("POST", "/Config/admin-password", {"password": "sesame-42"})
    node.restart()
    right = guess(node, "sesame-42")
    assert (right.status, right.headers["Location"]) == (302, "/")
    assert guess(node, "sesame-42", Origin=OTHER_SITE).status == 403

    assert [guess(node, "wrong").status for _ in range(6)] == [200] * 5 + [429]
    locked = guess(node, "sesame-42")
    assert (locked.status, locked.headers["Set-Cookie"]) == (429, None)
    assert 0 < int(locked.headers["Retry-After"]) <= 30
    assert node.http("GET", "/Status", headers=login_cookie(node)).status == 200
    assert "sesame" not in node.process.output

    node.cli("reset-admin-password")
    assert guess(node, "sesame-42").status == 200


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_memory_for_hashing_goes_back_to_the_system(node):
    def resident_mib():
        status = Path(f"/proc/{node.process.popen.pid}/status").read_text()
        return int(re.search(r"RssAnon:\s+(\d+)", status)[1]) / 1024

    before = resident_mib()
    node.admin("POST", "/Config/admin-password", {"password": "sesame-42"})
    assert [guess(node, "sesame-42").status for _ in range(4)] == [302] * 4
    assert resident_mib() - before < 8


@pytest.fixture
def proxy(node):
    """The dashboard's address under /radio, behind a proxy that serves nothing else."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            if not self.path.startswith("/radio/"):
                strays.append(self.path)
                return self.send_error(404)
            upstream = http.client.HTTPConnection("127.0.0.1", node.http_port)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {**self.headers, "X-Forwarded-Prefix": "/radio"}
            upstream.request(self.command, self.path.removeprefix("/radio"), body, headers)
            reply = upstream.getresponse()
            self.send_response(reply.status)
            for name, value in reply.getheaders():
                if name.lower() != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            while chunk := reply.read1():
                self.wfile.write(chunk)
            return upstream.close()

        do_GET = do_POST = relay

    strays = []
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}/radio"
    server.shutdown()
    server.server_close()
    assert not strays


def test_links_forms_and_live_updates_keep_to_a_proxys_prefix(node, proxy, browsers):
    page = browsers.new_page()
    page.goto(proxy + node.admin("POST", "/Login/link", {})["path"])
    for path in [*PAGES, "/Compose"]:
        page.goto(proxy + path)
        targets = page.evaluate(
            "[...document.querySelectorAll('[href], [src], [action]')]"
            ".map((it) => it.href ?? it.src ?? it.action)"
        )
        assert [url for url in targets if not url.startswith(f"{proxy}/")] == []
    page.keyboard.press("Escape")
    node.cli("tx", "stop")
    press(page, "Resume")
    expect(page.locator(".banner")).to_have_count(0)
    assert node.status()["tx"]["txAllowed"]


def test_an_app_that_a_new_setting_would_not_let_in_is_disconnected(node):
    local = node.connect()
    node.connect(websocket_headers={"Origin": "null"})
    node.admin("POST", "/Config", {"nodeHost": "127.0.0.1", "agwPort": free_port()})
    wait_for(lambda: node.status()["appConnections"] == 1, "the page from disk to go")
    local.publish("dapps/out/chat/N0BBB-7", "Road open")
    node.admin("POST", "/Config", {"authRequired": True})
    wait_for(lambda: node.status()["appConnections"] == 0, "the local app to go")
