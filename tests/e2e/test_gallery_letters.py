"""The letters page, in Chromium, against real daemons."""

import json
import re

from playwright.sync_api import expect

from gallery import connect, expect_link, open_from_disk, press, write_letter
from harness import wait_for

pytest_plugins = ["browser"]


def open_letters(browsers, node, **options):
    return connect(open_from_disk(browsers.new_page(**options), "letters"), node)


def post(node, **fields):
    return node.submit("letters@N0AAA-7", json.dumps({"v": 1, **fields}).encode())


def open_conversation(page, peer):
    page.locator("#peers").get_by_role("button", name=peer).click()


def test_letters_cross_with_their_status_and_survive_a_reload(net, browsers):
    a, b = net.udp_mesh("N0AAA-7", "N0BBB-7")
    # First to connect, so that its copy is read before the page can ack.
    onlooker = b.listen("letters")
    ann, bob = open_letters(browsers, a), open_letters(browsers, b)

    a.cli("tx", "stop")
    write_letter(ann, "n0bbb-7", " Field day ", "Bring the mast.\nAnd tea ☕")
    expect(ann.locator(".state")).to_contain_text("Queued at your node")
    a.cli("tx", "resume")
    expect(ann.locator(".state")).to_have_text("Delivered")
    mail = onlooker.receive()
    start = re.escape('{"v":1,"subject":"Field day","body":"Bring the mast.\\nAnd tea ☕","ts":"')
    assert re.fullmatch(start + r'\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"}', mail.payload.decode())
    assert 604000 < int(mail.properties["dapps-ttl"]) <= 604800

    wait_for(lambda: b.inbox("letters") == [], "the page's ack")
    bob.reload()
    expect(bob).to_have_title("(1) Letters")
    open_conversation(bob, "N0AAA-7")
    expect(bob).to_have_title("Letters")
    bob.get_by_label("Letter", exact=True).fill("Will do")
    press(bob, "Send")
    expect(ann.locator(".body")).to_have_count(2)

    for page, peer in ((ann, "N0BBB-7"), (bob, "N0AAA-7")):
        expect(page.locator("[data-state=delivered]")).to_have_count(1)
        expect(page).to_have_title("Letters")
        page.reload()
        expect_link(page, "Connected")
        expect(page).to_have_title("Letters")
        open_conversation(page, peer)
        expect(page.locator(".body")).to_have_text(["Bring the mast. And tea ☕", "Will do"])
        expect(page.locator("[data-state=delivered]")).to_have_count(1)


def test_status_that_came_while_the_page_was_closed_reaches_the_right_letter(node, browsers):
    page = open_letters(browsers, node)
    status = node.connect().subscribe("dapps/status/letters")
    write_letter(page, "N0BBB-7", "", "one")
    write_letter(page, "N0BBB-7", "", "two")
    expect(page.locator("[data-state=queued]")).to_have_count(2)
    _, second = status.receive(), status.receive()
    stored = "box.store.all('mail').then((all) => all.every((it) => it.id))"
    wait_for(lambda: page.evaluate(stored), "the ids to be stored")

    page.goto("about:blank")
    node.admin("DELETE", f"/AppApi/outbound/{second.json()['id']}")
    open_conversation(open_from_disk(page, "letters"), "N0BBB-7")
    expect(page.locator(".state")).to_contain_text(["Queued", "Dropped"])
    press(page, "Send again")
    expect(page.locator("[data-state=queued]")).to_have_count(2)
    assert node.status()["pendingOutboundCount"] == 2


def test_a_letter_to_oneself_shows_once(node, browsers):
    page = open_letters(browsers, node)
    write_letter(page, "N0AAA-7", "Note", "Buy solder")
    expect(page.locator(".state")).to_have_text("Delivered")
    wait_for(lambda: node.inbox("letters") == [], "the page's ack")
    expect(page.locator(".body")).to_have_text(["Buy solder"])


def test_letters_are_only_text_in_their_authors_order_and_junk_is_cleared(node, browsers):
    markup = "<img src=x onerror=alert(1)><script>alert(2)</script>"
    for _ in range(2):
        post(node, subject=markup, body=markup, ts="2020-01-02T00:00:00.000Z")
    post(node, subject=["odd"], body="earlier", ts="2020-01-01T00:00:00.000Z")
    post(node, body={"toString": 1}, ts=5)
    post(node, body="w" * 3000, ts=markup)
    post(node, v="1", body="another version")
    for junk in (b"\xff{", b"null", b"[1]"):
        node.submit("letters@N0AAA-7", junk)

    page = open_letters(browsers, node, viewport={"width": 360, "height": 700})
    wait_for(lambda: node.inbox("letters") == [], "the page's acks")
    expect(page.locator(".unread")).to_have_text("4")
    open_conversation(page, "N0AAA-7")
    expect(page.locator(".body")).to_have_text(["earlier", markup, "", "w" * 3000])
    expect(page.locator(".subject")).to_have_text(["", markup, "", ""])
    expect(page.locator("main img, main script")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_letter_that_cannot_be_stored_is_not_acked(node, browsers):
    page = open_letters(browsers, node)
    page.evaluate("() => { IDBObjectStore.prototype.put = () => { throw Error('disk full') } }")
    post(node, body="Precious")
    expect(page.get_by_role("alert")).to_contain_text("disk full")
    assert len(node.inbox("letters")) == 1
    page.reload()
    expect(page.locator(".gist")).to_have_text("Precious")


def test_a_letter_written_while_the_node_is_away_goes_when_it_is_back(node, browsers):
    page = open_letters(browsers, node)
    node.stop()
    expect_link(page, "Reconnecting…")
    write_letter(page, "N0BBB-7", "", "Are you there?")
    page.reload()
    open_conversation(page, "N0BBB-7")
    expect(page.locator(".state")).to_have_text("Waiting for your node")

    node.start()
    expect(page.locator(".state")).to_contain_text("Queued at your node")
    assert node.status()["pendingOutboundCount"] == 1
    post(node, body="Still listening")
    expect(page.locator(".gist").first).to_have_text("Still listening")
