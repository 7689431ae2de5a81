"""Mail through a stand-in RHPv2 server."""

import random
from contextlib import closing

import pytest

from harness import wait_for
from harness.rhp_server import RhpServer

PASSWORD = 'open "sesame"'


@pytest.fixture
def server(shell):
    """Each test has both binaries in it, so the two runs take a make of server each."""
    with closing(RhpServer("pdn" if "tokio" in shell else "xrouter", PASSWORD)) as server:
        yield server


def start(net, server, callsign, *flags, **settings):
    settings = {"rhp_user": "n0aaa", "rhp_pass": PASSWORD, "log_level": "debug", **settings}
    return net.start(callsign, "--rhp", server.address, *flags, baud=9600, **settings)


def test_mail_crosses_both_ways_and_the_audit_names_the_bearer(net, server, other_shell):
    west = start(net, server, "N0AAA-7", "--neighbour", "N0BBB-7")
    east = start(net, server, "N0BBB-7", "--neighbour", "N0AAA-7", shell=other_shell)
    east.wait_until_healthy()
    payload = bytes(range(256)) + random.Random(1).randbytes(1000)

    west.submit("chat@N0BBB-7", payload)
    assert wait_for(lambda: east.inbox("chat"), "the mail") == [payload]
    east.submit("chat@N0AAA-7", b"Thanks")
    assert wait_for(lambda: west.inbox("chat"), "the reply") == [b"Thanks"]

    west.wait_until_sent()
    assert {row["bearer"] for row in west.admin("GET", "/Transmissions")} == {"rhpv2"}
    assert max(len(request.get("data", "")) for request in server.requests) == 236
    shown = west.cli("config", "show", "--callsign", "N0AAA-7", *west.flags).stdout
    assert "rhp_pass" in shown
    assert "sesame" not in shown + west.process.output + str(west.status())


def test_a_wrong_password_makes_the_node_unhealthy_and_says_why(net, server):
    node = start(net, server, "N0AAA-7", rhp_pass="sesame")
    node.process.expect("it refused our login")
    assert node.http("GET", "/Health").status == 503
    assert "sesame" not in node.process.output
