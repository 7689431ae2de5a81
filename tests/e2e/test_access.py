"""Who is let in: tokens, the admin, and the rules on `Origin` and `Host`."""

import pytest

from harness import Refused, free_port, wait_for

INBOX = "/AppApi/inbound/chat"
BAD_LOGIN = 0x86


def lets_in(node, **options):
    try:
        node.connect(**options)
    except Refused as refused:
        if refused.code != BAD_LOGIN:
            raise
        return False
    return True


def test_a_token_opens_its_own_slot_only(net):
    node = net.start(auth_required=True)
    token = node.cli("token", "add", "chat").stdout.strip()

    missing, wrong = node.http("GET", INBOX), node.http("GET", INBOX, token="wrong")
    assert (missing.status, missing.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert (wrong.status, "invalid_token" in wrong.headers["WWW-Authenticate"]) == (401, True)
    assert node.http("GET", INBOX, token=token).status == 200
    assert node.http("GET", "/AppApi/inbound/other", token=token).status == 403

    for version in (3, 5):
        assert not lets_in(node, version=version)
        assert not lets_in(node, version=version, login=("other", token))
        assert lets_in(node, version=version, login=("chat", token))
    app = node.connect(login=("chat", token)).subscribe("dapps/in/#")
    with pytest.raises(Refused, match="0x87"):
        app.subscribe("dapps/in/other")
    with pytest.raises(Refused, match="0x87"):
        app.publish("dapps/out/other/N0AAA-7", "refused")
    node.submit("other@N0AAA-7", b"not yours")
    node.submit("chat@N0AAA-7", b"yours")
    assert app.receive().payload == b"yours"


def test_tokens_are_kept_hashed_and_revoking_one_ends_only_its_connections(net):
    node = net.start(auth_required=True, log_level="debug")
    tokens = [
        node.cli_json("token", "add", "chat", "--label", label)["token"] for label in ("a", "b")
    ]
    node.restart()
    first, second = (node.connect(login=("chat", token)) for token in tokens)

    listed = node.cli_json("token", "list")
    assert [(row["appName"], row["label"]) for row in listed] == [("chat", "a"), ("chat", "b")]
    node.cli("token", "revoke", "chat", "--id", listed[0]["id"])
    wait_for(lambda: first.disconnect_code is not None, "the revoked connection to end")
    second.publish("dapps/out/chat/N0AAA-7", "still here")
    assert [node.http("GET", INBOX, token=token).status for token in tokens] == [401, 200]

    kept = b"".join(path.read_bytes() for path in [*node.data_dir.iterdir(), node.process.log])
    assert not any(token.encode() in kept for token in tokens)
    assert node.admin_token not in node.process.log.read_text()


def test_a_proxied_request_needs_a_token_and_guessing_is_throttled(node):
    # Only a header's text: every request here goes to the node on loopback.
    proxied = {"X-Forwarded-For": "192.0.2.1"}
    token = node.add_token("chat")
    assert node.http("GET", INBOX).status == 200
    assert node.http("GET", INBOX, headers=proxied).status == 401
    assert node.http("GET", INBOX, headers=proxied, token=token).status == 200

    guesses = [node.http("GET", INBOX, headers=proxied, token="wrong") for _ in range(10)]
    assert [guess.status for guess in guesses[:5]] == [401] * 5
    locked = next(guess for guess in guesses if guess.status == 429)
    assert int(locked.headers["Retry-After"]) >= 1
    assert node.http("GET", INBOX).status == 200


def test_admin_routes_always_need_the_admin(node):
    token = node.add_token("chat")
    assert (node.data_dir / "admin-token").stat().st_mode & 0o777 == 0o600
    for method, path in [
        ("GET", "/"),
        ("GET", "/Transmissions"),
        ("GET", "/AppTokens"),
        ("POST", "/AppTokens"),
        ("POST", "/TxControl/stop"),
        ("POST", "/TxControl/resume"),
        ("POST", "/pair?app=chat"),
    ]:
        assert [node.http(method, path, token=each).status for each in (None, token)] == [401] * 2
    assert node.http("GET", "/TxControl/status").json()["localAllowed"]


def test_the_login_link_works_once_and_its_cookie_not_from_another_site(node):
    link = node.cli("dashboard").stdout.strip().removeprefix(node.url)
    cookie = {"Cookie": node.http("GET", link).headers["Set-Cookie"].split(";")[0]}
    assert "Set-Cookie" not in node.http("GET", link).headers
    assert "N0AAA-7" in node.http("GET", "/", headers=cookie).text

    for origin, status, allowed in [("https://other.example", 403, True), (node.url, 200, False)]:
        reply = node.http("POST", "/TxControl/stop", headers={**cookie, "Origin": origin})
        assert reply.status == status
        assert node.cli_json("tx", "status")["localAllowed"] == allowed


@pytest.mark.parametrize("radio", [False, True], ids=["no-radio", "radio"])
def test_a_websocket_is_let_in_by_its_origin(net, radio):
    agw = ["--agw", f"127.0.0.1:{free_port()}"] if radio else []
    node = net.start("N0AAA-7", *agw, allowed_origins="https://club.example")
    login = ("chat", node.add_token("chat"))
    for origin, without_token in [
        (node.url, True),
        ("https://club.example", True),
        ("https://other.example", False),
        ("null", not radio),
        ("file://", not radio),
    ]:
        assert lets_in(node, websocket_headers={"Origin": origin}) == without_token, origin
        assert lets_in(node, websocket_headers={"Origin": origin}, login=login), origin


def test_a_request_without_a_token_must_name_the_node(net):
    node = net.start(allowed_hosts="pi.example")
    token = node.add_token("chat")
    for name, known in [("localhost", True), ("pi.example", True), ("other.example", False)]:
        host = {"Host": f"{name}:{node.http_port}"}
        assert node.http("GET", INBOX, headers=host).status == (200 if known else 401), name
        assert node.http("GET", "/Health", headers=host).status == (200 if known else 403), name
        assert node.http("GET", INBOX, headers=host, token=token).status == 200, name
        page = {**host, "Origin": f"http://{host['Host']}"}
        assert lets_in(node, websocket_headers=page) == known, name
