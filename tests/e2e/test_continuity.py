"""Ordered streams across a restore and a lost store."""

import pytest

from harness import wait_for


@pytest.mark.parametrize("mishap", ["restored", "lost"])
def test_streams_go_on_both_ways_when_a_station_loses_its_place(net, tmp_path, mishap):
    west, east = net.udp_mesh("N0AAA-7", "N0BBB-7")

    def exchange(word):
        pairs = [(west, east), (east, west)]
        for sender, receiver in pairs:
            sender.submit(f"log@{receiver.callsign}", word, streamId="s1")
        wait_for(lambda: all(node.inbox("log")[-1:] == [word] for node in (west, east)), "mail")

    exchange(b"one")
    west.cli("backup", tmp_path / "backup.redb")
    exchange(b"two")
    west.stop()
    if mishap == "restored":
        west.cli("restore", tmp_path / "backup.redb")
    else:
        (west.data_dir / "store.redb").unlink()
    west.start().cli("tx", "resume")

    exchange(b"three")
    assert east.inbox("log") == [b"one", b"two", b"three"]
    assert east.admin("GET", "/Events/streams") == west.admin("GET", "/Events/streams") == []
