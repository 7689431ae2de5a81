"""Large REST bodies share one budget of memory, in both directions."""

import contextlib
import re
import select
import socket
from pathlib import Path

from harness import wait_for

MIB = 1024 * 1024
CROWD = 20
# Half of what the crowd's bodies would take together.
MOST_GROWTH = CROWD * 16 * MIB // 2
HEADERS = "HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


def resident(node):
    status = Path(f"/proc/{node.process.popen.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024


def crowd(node, stack, request):
    address = ("127.0.0.1", node.http_port)
    clients = [stack.enter_context(socket.create_connection(address)) for _ in range(CROWD)]
    for client in clients:
        client.sendall(request.encode())
    return clients


def push(clients, most):
    """Sends each client up to `most` bytes, until the node takes no more from any."""
    left = dict.fromkeys(clients, most)
    while ready := select.select([], [it for it in clients if left[it]], [], 2)[1]:
        for client in ready:
            left[client] -= client.send(b" " * min(left[client], MIB), socket.MSG_DONTWAIT)


def test_unfinished_uploads_take_little_memory_and_small_mail_passes_them(node):
    before = resident(node)
    with contextlib.ExitStack() as stack:
        request = f"POST /AppApi/outbound {HEADERS}Content-Length: {16 * MIB + 1}\r\n\r\n"
        push(crowd(node, stack, request), 16 * MIB)
        assert resident(node) - before < MOST_GROWTH
        node.submit("small@N0AAA-7", b"Road open")
        assert node.inbox("small") == [b"Road open"]
    node.submit("large@N0AAA-7", bytes(MIB))
    assert node.inbox("large") == [bytes(MIB)]


def test_unread_replies_take_little_memory_and_are_given_up(node):
    payload = bytes(12 * MIB)
    node.submit("large@N0AAA-7", payload)
    before = resident(node)
    with contextlib.ExitStack() as stack:
        clients = crowd(node, stack, f"GET /AppApi/inbound/large {HEADERS}\r\n")

        def answered():
            return select.select(clients, [], [], 0)[0]

        wait_for(lambda: len(answered()) >= 2, "the first replies")
        # It takes its turn behind every read of the crowd's.
        node.submit("small@N0AAA-7", b"Road open")
        assert node.inbox("small") == [b"Road open"]
        assert resident(node) - before < MOST_GROWTH

        for client in set(clients) - set(answered()):
            client.close()
        # There is no room for this until the node gives up on those that it answered.
        assert node.inbox("large") == [payload]
