"""The file transfer page, in Chromium, against real daemons."""

import json
import random
import socket
import struct
import threading
import zlib

from playwright.sync_api import expect

from gallery import EXAMPLES, connect, expect_link, open_from_disk, press, send_file
from harness import wait_for

pytest_plugins = ["browser"]


def open_files(browsers, node):
    return connect(open_from_disk(browsers.new_page(), "file-transfer"), node)


def noise_png(side):
    def chunk(kind, data):
        checksum = zlib.crc32(kind + data)
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum)

    noise = random.Random(1)
    rows = b"".join(b"\0" + noise.randbytes(side * 3) for _ in range(side))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def download(page, row):
    with page.expect_download() as started:
        row.get_by_role("link", name="Download").click()
    return started.value.suggested_filename, started.value.path().read_bytes()


class StallingLink:
    """Joins two stations over UDP, and stalls after `stall_after` bytes until it is `resumed`."""

    def __init__(self, net, a, b, stall_after):
        self.resumed, self._closing = threading.Event(), threading.Event()
        self._socket = net.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.1)
        here = self._socket.getsockname()
        for node, other in ((a, b), (b, a)):
            node.flags += ["--udp", f"127.0.0.1:{node.udp_port}"]
            node.flags += ["--neighbour", f"{other.callsign}@udp:127.0.0.1:{here[1]}"]
        far_end = {a.udp_port: b.udp_port, b.udp_port: a.udp_port}
        carrier = threading.Thread(target=self._carry, args=[far_end, stall_after])
        carrier.start()
        net.cleanup.callback(carrier.join)
        net.cleanup.callback(self._closing.set)
        net.cleanup.callback(self.resumed.set)

    def _carry(self, far_end, bytes_left):
        while not self._closing.is_set():
            try:
                datagram, (_, port) = self._socket.recvfrom(65536)
            except TimeoutError:
                continue
            bytes_left -= len(datagram)
            if bytes_left < 0:
                self.resumed.wait()
            self._socket.sendto(datagram, ("127.0.0.1", far_end[port]))


def test_a_200_kb_image_shows_its_progress_then_arrives_byte_for_byte(net, browsers):
    a, b = net.daemon("N0AAA-7"), net.daemon("N0BBB-7")
    link = StallingLink(net, a, b, stall_after=100_000)
    # First to connect, so that its copy is read before the page can ack.
    onlooker = b.start().listen("files")
    sender, receiver = open_files(browsers, a.start()), open_files(browsers, b)
    image = noise_png(260)
    assert len(image) > 200_000

    send_file(sender, "n0bbb-7", "ridge.png", "image/png", image)
    expect(sender.locator("#sent")).to_contain_text("Your node has ridge.png for N0BBB-7")
    expect(receiver.locator("#arriving")).to_contain_text("Arriving from N0AAA-7")
    assert 0 < receiver.locator("progress").evaluate("bar => bar.position") < 1
    link.resumed.set()

    mail = onlooker.receive()
    assert (
        mail.payload == b'{"name":"ridge.png","mime":"image/png","size":%d}\n' % len(image) + image
    )
    assert 86000 < int(mail.properties["dapps-ttl"]) <= 86400
    expect(receiver.get_by_alt_text("Preview")).to_be_visible()
    expect(receiver.locator("progress")).to_have_count(0)

    wait_for(lambda: b.inbox("files") == [], "the page's ack")
    receiver.reload()
    row = receiver.locator("#files li")
    expect(row.get_by_alt_text("Preview")).to_have_js_property("naturalWidth", 260)
    assert download(receiver, row) == ("ridge.png", image)

    receiver.once("dialog", lambda question: question.accept())
    press(receiver, "Remove")
    expect(receiver.get_by_text("No files yet")).to_be_visible()
    receiver.reload()
    expect(receiver.locator("#link")).to_have_text("Connected")
    expect(row).to_have_count(0)


def test_names_are_only_text_and_a_bad_envelope_loses_nothing(node, browsers):
    page = open_files(browsers, node)
    markup = "<img src=x onerror=alert(1)>"
    shown_as = {
        json.dumps({"name": markup, "mime": markup}): markup,
        json.dumps({"name": "../..\\.profile"}): "profile",
        json.dumps({"name": "photo\u202egnp.exe\n"}): "photognp.exe",
        json.dumps({"name": "x" * 9000 + ".txt"}): "x" * 116 + ".txt",
        json.dumps({"name": {"toString": 1}, "mime": 7, "size": -1}): None,
    }
    row = page.locator("#files li").first
    for envelope, name in shown_as.items():
        message_id = node.submit("files@N0AAA-7", f"{envelope}\na\nb".encode())
        expect(row.locator(".name")).to_have_text(name or f"{message_id}.bin")
        assert download(page, row)[1] == b"a\nb"

    for payload in (b"no separator", b"{bad json\nx", b"null\nx", b"[]\nx", b"\n"):
        message_id = node.submit("files@N0AAA-7", payload)
        expect(row).to_contain_text(message_id)
        expect(row).to_contain_text("no readable envelope")
        assert download(page, row)[1] == payload
    expect(page.locator("img[src]")).to_have_count(0)
    wait_for(lambda: node.inbox("files") == [], "the page's acks")


def test_a_received_file_cannot_run_as_the_dashboards_origin(net, browsers):
    node = net.start(apps_dir=EXAMPLES, apps_port=0)
    page = browsers.new_page()
    page.goto(f"{node.url}/apps/")
    page.get_by_role("link", name="file-transfer").click()
    press(page, "Connect")
    expect_link(page, "Connected")
    script = "<script>localStorage.ran = 'yes'</script>"
    svg = f'<svg xmlns="http://www.w3.org/2000/svg">{script}</svg>'
    html = f"<!doctype html>{script}"
    row = page.locator("#files li").first

    for mime, content in (("image/svg+xml", svg), ("text/html", html), ("image/png", html)):
        send_file(page, "N0AAA-7", "surprise", mime, content.encode())
        expect(row).to_contain_text(mime)
        expect(row.get_by_alt_text("Preview")).to_be_hidden()
        # As "Open link in new tab" would, which pays no heed to the `download` attribute.
        with page.expect_download() as opened:
            row.get_by_role("link").evaluate("link => { location.href = link.href }")
        assert opened.value.path().read_text() == content
    assert page.evaluate("localStorage.ran") is None


def test_a_refusal_is_shown_with_its_cause(net, browsers):
    page = open_files(browsers, net.start(max_message_bytes=5000))
    send_file(page, "N0BBB-7", "big.bin", "application/zip", bytes(6000))
    expect(page.locator("#sent")).to_contain_text("max_message_bytes")
    expect(page.locator("#chosen")).to_have_text("big.bin")
