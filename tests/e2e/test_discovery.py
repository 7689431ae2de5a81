"""Stations with no neighbours find each other by beacon, and trade mail."""

from contextlib import closing

import pytest

from harness import free_port, wait_for
from harness.rhp_server import RhpServer

# Enough for a collision, a failed call and the back-off after it.
ON_AIR = 200


def meet_and_trade(west, east, bearer):
    def heard(daemon, other):
        return f"heard {other.callsign} on" in daemon.process.output

    wait_for(lambda: heard(west, east) and heard(east, west), "beacons both ways", ON_AIR)
    for sender, receiver in [(west, east), (east, west)]:
        sender.submit(f"chat@{receiver.callsign}", b"Road open")
        assert wait_for(lambda at=receiver: at.inbox("chat"), "mail", ON_AIR) == [b"Road open"]
    west.wait_until_sent(ON_AIR)
    audit = {(row["kind"], row["bearer"]) for row in west.admin("GET", "/Transmissions")}
    assert {("beacon", bearer), ("forward", bearer)} <= audit


@pytest.mark.radio
def test_on_dire_wolf(net, other_shell):
    rig = net.rig(baud=9600)
    channel = {"discovery_channels": "1/beacon=10"}
    west = net.start("N0AAA-7", *rig.flags(0), **channel)
    east = net.start("N0BBB-7", *rig.flags(1), shell=other_shell, **channel)
    meet_and_trade(west, east, "agw")


def test_by_multicast_on_loopback(net, other_shell, tmp_path):
    config = tmp_path / "dapps.toml"
    config.write_text(f'discovery_channels = ["udp:239.255.77.1:{free_port()}/beacon=5"]\n')
    # A UDP socket that is bound to 127.0.0.1 keeps multicast on that interface.
    west = net.daemon("N0AAA-7", "--config", str(config)).use_udp().start()
    east = net.daemon("N0BBB-7", "--config", str(config), shell=other_shell).use_udp().start()
    meet_and_trade(west, east, "udp")


def test_through_a_stand_in_rhp_server(net, other_shell):
    with closing(RhpServer("xrouter", "sesame")) as server:
        settings = {"rhp_user": "n0aaa", "rhp_pass": "sesame", "discovery_channels": "1/beacon=5"}
        west = net.start("N0AAA-7", "--rhp", server.address, **settings)
        east = net.start("N0BBB-7", "--rhp", server.address, shell=other_shell, **settings)
        meet_and_trade(west, east, "rhpv2")
