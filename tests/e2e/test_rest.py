"""`/AppApi`, as apps written for the legacy daemon use it, and what has been added."""

from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

from harness import wait_for


def test_with_only_a_callsign_the_node_is_healthy_at_localhost(node):
    url = f"http://localhost:{node.http_port}/health"
    with build_opener(ProxyHandler({})).open(url) as reply:
        assert reply.status == 200
    health = node.http("GET", "/Health").json()
    assert (health["status"], health["callsign"]) == ("healthy", "N0AAA-7")


def test_submit_list_and_ack(node):
    body = {"APP": "Chat", "destcallsign": "n0aaa-7", "payload": "aGk=", "unknown": 1}
    name = node.http("POST", "/appapi/outbound", body).json()["id"]
    row = {
        "id": name,
        "sourceCallsign": "N0AAA-7",
        "payload": "aGk=",
        "ttl": None,
        "originatorCallsign": "N0AAA-7",
        "viaCallsign": "N0AAA-7",
    }
    for _ in range(2):
        assert node.http("GET", "/AppApi/inbound/chat").json() == [row]

    assert node.http("POST", f"/AppApi/inbound/other/{name}/ack").status == 404
    for _ in range(2):
        assert node.http("POST", f"/AppApi/inbound/chat/{name}/ack").status == 204
    assert node.http("GET", "/AppApi/inbound/chat").json() == []


def test_rest_and_mqtt_share_one_inbox(node):
    name = node.submit("chat@N0AAA-7", b"by REST")
    assert node.listen("chat").take().id == name
    assert node.inbox("chat") == []


def test_pages_cover_the_inbox_once(node):
    names = [node.submit("chat@N0AAA-7", b"%d" % number) for number in range(5)]
    pages, after = [], 0
    for _ in range(4):
        reply = node.http("GET", f"/AppApi/inbound/chat?limit=2&after={after}")
        pages.append([row["id"] for row in reply.json()])
        after = reply.headers["dapps-after"]
    assert pages == [names[:2], names[2:4], names[4:], []]


def test_a_long_poll_ends_with_its_own_apps_mail_or_empty(node):
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(node.http, "GET", "/AppApi/inbound/chat?wait=200")
        node.submit("other@N0AAA-7", b"not for chat")
        assert node.http("GET", "/AppApi/inbound/chat?wait=1").json() == []
        assert not poll.done()
        name = node.submit("chat@N0AAA-7", b"at last")
        assert [row["id"] for row in poll.result().json()] == [name]


def test_waiting_mail_can_be_cancelled_or_expire(node):
    def state(name):
        return node.http("GET", f"/AppApi/outbound/{name}").json()["state"]

    cancelled = node.submit("chat@N0ZZZ-7", b"never mind")
    brief = node.submit("chat@N0ZZZ-7", b"brief", ttl=1)
    assert state(cancelled) == "queued"
    assert node.http("DELETE", f"/AppApi/outbound/{cancelled}").status == 204
    assert state(cancelled) == "dropped"
    wait_for(lambda: state(brief) == "expired", "the expiry")

    node.restart()
    status = node.status()
    assert status["pendingOutboundCount"] == 0
    assert {row["id"] for row in status["recentlyDropped"]} == {cancelled, brief}
    assert node.http("GET", "/AppApi/outbound/0000000").status == 404
