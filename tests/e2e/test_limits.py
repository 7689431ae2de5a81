"""Past each limit comes a refusal that names it, from a daemon with little memory to spare."""

import contextlib
import os
import re
import resource
import socket
import struct
import zlib
from pathlib import Path

import pytest

from harness import PATIENCE, Refused, wait_for
from harness.agw_server import AgwServer
from harness.legacy_node import PACKET_HEADER, message_id

MIB = 1024 * 1024
# Less than one message of the greatest size, so nothing of that size can have been buffered.
SPARE = 12 * MIB
CONNECT = b"\x10\x0d\0\4MQTT\5\2\0\x3c\0\0\0"
# Announces 200 MiB.
HUGE_PUBLISH = b"\x32\x80\x80\x80\x64\0\x16dapps/out/chat/N0AAA-7\0\1\0"
POST = b"POST /AppApi/outbound HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
UPGRADE = (
    b"GET /mqtt HTTP/1.1\r\nHost: localhost\r\nConnection: upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@pytest.fixture
def capped(net):
    """Starts a node that is ended by any allocation beyond `SPARE`, and checks on it afterwards."""
    nodes = []

    def start(*flags, **settings):
        node = net.daemon("N0AAA-7", *flags, **settings).use_udp().start()
        node.submit("warm@N0AAA-7", b"so that every thread has its stack")
        pid = node.process.popen.pid
        used = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024
        resource.prlimit(pid, resource.RLIMIT_DATA, (used + SPARE, used + SPARE))
        nodes.append(node)
        return node

    yield start
    for node in nodes:
        assert len(node.inbox("warm")) == 1
        node.stop()


@pytest.fixture
def on_air(capped):
    """Starts a node, with N0BBB-7 in a session with it."""
    with contextlib.closing(AgwServer("N0AAA-7")) as server:

        def start(*flags, **settings):
            node = capped(*server.flags, *flags, **{"baud": 1_000_000, **settings})
            server.accept()
            node.wait_until_healthy()
            server.call("N0BBB-7")
            return node, server

        yield start


def dial(port, greeting):
    client = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
    client.sendall(greeting)
    return client


def read_until(client, wanted):
    answer = b""
    while wanted not in answer:
        more = client.recv(4096)
        assert more, f"closed after {answer!r}, without {wanted!r}"
        answer += more
    return answer


def is_cut_off(client, chunk):
    """Whether the node hangs up on a client that never stops sending."""
    try:
        for _ in range(1024 * MIB // len(chunk)):
            client.sendall(chunk)
    except ConnectionError:
        return True
    return False


def websocket(node, frame_length, start):
    client = dial(node.http_port, UPGRADE)
    read_until(client, b"\r\n\r\n")
    client.sendall(struct.pack(">BBQ4x", 0x82, 0xFF, frame_length) + start)
    return client


def offer(server, payload, fields, salt=1):
    name = message_id(salt, payload)
    server.say(f"ihave {name} dst=chat@N0AAA-7 s={salt} {fields}\n".encode())
    return name, server.expect(name)


def test_a_huge_publish_is_refused_on_its_first_bytes(capped):
    with dial(capped().mqtt_port, CONNECT + HUGE_PUBLISH) as client:
        read_until(client, b"max_message_bytes")


def test_a_huge_publish_in_one_websocket_frame_is_refused_on_its_first_bytes(capped):
    with websocket(capped(), 2**40, CONNECT + HUGE_PUBLISH + bytes(8192)) as client:
        read_until(client, b"max_message_bytes")


def test_large_websocket_frames_before_connect_take_no_memory(capped):
    node = capped()
    for client in [websocket(node, 16 * MIB, bytes(8192)) for _ in range(20)]:
        with client:
            read_until(client, b"\x88")


def test_a_message_of_the_greatest_size_still_crosses_a_websocket(node):
    payload = os.urandom(16 * MIB)
    app = node.listen("chat")
    with websocket(node, len(CONNECT) + len(HUGE_PUBLISH) + len(payload), CONNECT) as client:
        client.sendall(b"\x32\x9b\x80\x80\x08" + HUGE_PUBLISH[5:] + payload)
        assert app.receive().payload == payload


def test_a_huge_rest_body_is_refused_before_it_is_sent(capped):
    with dial(capped().http_port, POST + b"Content-Length: 5000000000\r\n\r\n") as client:
        assert b" 413 " in read_until(client, b"max_message_bytes")


def test_an_endless_rest_body_or_header_is_cut_off(capped):
    node = capped(max_message_bytes=MIB)
    with dial(node.http_port, POST + b"Transfer-Encoding: chunked\r\n\r\n") as client:
        assert is_cut_off(client, b"10000\r\n" + b" " * 0x10000 + b"\r\n")
    with dial(node.http_port, POST + b"Long: ") as client:
        assert is_cut_off(client, b"a" * 0x10000)


def test_a_huge_offer_is_refused_whole_deflated_or_in_parts(on_air):
    _, server = on_air()
    for salt, fields in enumerate(
        [
            f"len={16 * MIB + 1}",
            f"len={2**31 - 1} fmt=d clen=1000",
            f"len=1000 fmt=d clen={2**31 - 1}",
            f"len=4096 mid=abcdef0 frag=1/{2**31 - 1}",
        ]
    ):
        _, answer = offer(server, b"", fields, salt)
        assert re.match("no .*max_message_bytes", answer), (fields, answer)


def test_a_compression_bomb_is_not_inflated_beyond_its_stated_length(on_air):
    node, server = on_air()
    bomb = zlib.compress(bytes(200 * MIB), wbits=-15)
    name, answer = offer(server, bytes(1000), f"len=1000 fmt=d clen={len(bomb)}")
    assert answer == f"send {name}"
    server.say(f"data {name}\n".encode() + bomb)
    node.process.expect("does not match its id")
    assert node.inbox("chat") == []


def test_an_endless_line_ends_the_session(on_air):
    _, server = on_air()
    server.say(b"ihave abcdef0 len=1 dst=chat@N0AAA-7 long=" + b"a" * 8192)
    server.expect("max_header_bytes")
    server.say(b"a" * 2 * SPARE)
    server.expect("quit")


def test_one_peers_unfinished_parts_are_limited(on_air):
    node, server = on_air(max_held_bytes_per_peer=100_000)
    for number in range(20):
        part = os.urandom(10_000)
        name, answer = offer(server, part, f"len={len(part)} mid={number:07x} frag=1/2")
        if not answer.startswith("send"):
            break
        server.say(f"data {name}\n".encode() + part)
        assert server.expect(name) == f"ack {name}"
    assert re.match("error .*max_held_bytes_per_peer", answer)
    assert 0 < node.status()["storedBytes"] <= 101_000


def test_stored_mail_is_limited_and_stays_on_disk_not_in_memory(on_air):
    node, server = on_air(max_stored_bytes=2 * SPARE)
    app = node.connect()
    for _ in range(2 * SPARE // (MIB // 2) - 1):
        app.publish("dapps/out/chat/N0AAA-7", bytes(MIB // 2))
    with pytest.raises(Refused, match="max_stored_bytes"):
        app.publish("dapps/out/chat/N0AAA-7", bytes(MIB // 2))
    assert re.match("error .*max_stored_bytes", offer(server, b"", f"len={MIB}")[1])


def test_mail_past_the_airtime_share_waits_and_says_why(on_air):
    node, server = on_air("--neighbour", "N0BBB-7", baud=1200, airtime_limit_percent=1)
    for _ in range(40):
        node.submit("chat@N0BBB-7", os.urandom(120).hex().encode())
    server.expect("msg ")
    wait_for(lambda: "airtime limit" in str(node.status()["waiting"]), "the limit to be named")


def test_huge_and_unfinished_datagram_records_are_not_kept(capped, old):
    node = capped("--neighbour", old.neighbour, max_message_bytes=MIB)
    old.send_raw(node.udp_port, PACKET_HEADER.pack(b"abcdef0", 0, 65535, 1400) + bytes(1400))
    node.process.expect("max_message_bytes")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in range(2 * SPARE // 60_000):
            piece = PACKET_HEADER.pack(b"%07x" % number, 0, 2, 60_000) + bytes(60_000)
            sender.sendto(piece, ("127.0.0.1", node.udp_port))
            # Paces the sender, so that the system drops nothing.
            node.http("GET", "/TxControl/status")
    old.send(node.udp_port, "chat@N0AAA-7", b"whole", salt=1)
    assert wait_for(lambda: node.inbox("chat"), "ordinary mail") == [b"whole"]


def test_connections_past_the_limit_are_told_so(capped):
    node = capped(max_app_connections=200)
    with contextlib.ExitStack() as clients:
        for _ in range(200):
            client = clients.enter_context(dial(node.mqtt_port, CONNECT))
            connack = client.recv(4096)
            assert (connack[0], connack[3]) == (0x20, 0)
        read_until(clients.enter_context(dial(node.mqtt_port, CONNECT)), b"max_app_connections")
