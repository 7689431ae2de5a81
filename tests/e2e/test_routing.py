"""Mail with no route, among daemons and stand-ins for legacy nodes."""

import random
import struct
from contextlib import closing

from harness import wait_for
from harness.legacy_node import LegacyNode

FLOOD_COPY = 1 << 5


def test_mail_with_no_route_is_flooded_to_every_legacy_neighbour(net):
    with closing(LegacyNode("N0BBB-7")) as marked, closing(LegacyNode("N0CCC-7")) as unmarked:
        node = net.udp_station("N0AAA-7", f"{marked.neighbour},noack", unmarked.neighbour)
        payloads = [b"one", b"two", random.Random(1).randbytes(2000)]
        names = [node.submit("chat@N0ZZZ-7", payload) for payload in payloads]

        wait_for(lambda: len(marked.heard().records) >= 3, "the marked neighbour's copies")
        wait_for(lambda: len(unmarked.heard().records) >= 3, "the unmarked neighbour's copies")
        node.wait_until_sent()
        for neighbour in (marked, unmarked):
            records = neighbour.heard().records
            assert sorted(record[3:10].decode() for record in records) == sorted(names)
            assert all(struct.unpack_from("<H", record, 1)[0] & FLOOD_COPY for record in records)
        status = node.admin("GET", f"/AppApi/outbound/{names[-1]}")
        assert (status["state"], "flooded" in status["reason"]) == ("forwarded", True)


def test_mail_for_a_base_callsign_is_delivered_at_its_only_station(net):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")
    west.submit("chat@N0BBB", b"hi")
    assert wait_for(lambda: east.inbox("chat"), "the message") == [b"hi"]
    assert east.status()["pendingOutboundCount"] == 0
