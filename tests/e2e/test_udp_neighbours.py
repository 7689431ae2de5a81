"""UDP neighbours that are not as configured: behind a NAT, or a legacy node not marked as one."""

import select
import socket
import threading
from contextlib import closing

from harness import wait_for


def bound():
    new = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    new.bind(("127.0.0.1", 0))
    return new


class Nat:
    """Passes datagrams between one station behind it and one outside, by its present mapping."""

    def __init__(self, inner_port, outer_port):
        self.inner, self.outer = ("127.0.0.1", inner_port), ("127.0.0.1", outer_port)
        self.inside = bound()
        self.mappings = [bound()]
        self.open = True
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def remap(self):
        self.mappings.append(bound())

    def run(self):
        while self.open:
            for ready in select.select([self.inside, self.mappings[-1]], [], [], 0.05)[0]:
                if ready is self.inside:
                    self.mappings[-1].sendto(ready.recv(2048), self.outer)
                else:
                    self.inside.sendto(ready.recv(2048), self.inner)

    def close(self):
        self.open = False
        self.thread.join()
        for each in [self.inside, *self.mappings]:
            each.close()


def test_mail_crosses_both_ways_after_a_nat_changes_its_port(net):
    west, east = net.daemon("N0AAA-7"), net.daemon("N0BBB-7")
    with closing(Nat(east.udp_port, west.udp_port)) as nat:
        west.use_udp(f"N0BBB-7@udp:127.0.0.1:{nat.mappings[0].getsockname()[1]}").start()
        east.use_udp(f"N0AAA-7@udp:127.0.0.1:{nat.inside.getsockname()[1]}").start()
        for text in (b"before", b"after"):
            for near, far in [(east, west), (west, east)]:
                near.submit(f"chat@{far.callsign}", text)
                near.wait_until_sent()
            nat.remap()
    assert west.inbox("chat") == east.inbox("chat") == [b"before", b"after"]


def test_the_operator_is_told_to_mark_a_legacy_neighbour(net, old):
    node = net.udp_station("N0AAA-7")
    setting = f"{old.neighbour},noack"
    assert ",noack" in node.cli("neighbour", "add", old.neighbour).stdout

    for salt in (1, 2):
        old.send(node.udp_port, "chat@N0AAA-7", b"hello", salt=salt)
    wait_for(lambda: len(node.inbox("chat")) == 2, "both messages")
    assert setting in node.cli("status").stdout
    node.process.expect(setting)
    assert node.process.output.count(setting) == 1

    assert ",noack" not in node.cli("neighbour", "add", setting).stdout
    wait_for(lambda: not any(setting in text for text in node.status()["warnings"]), "no warning")


def test_a_script_file_with_no_step_is_refused(node, tmp_path):
    script = tmp_path / "script"
    script.write_text("# by the hill\n")
    assert "no step" in node.cli("neighbour", "add", "N0BBB-7", "--script", script, code=1).stderr
    assert node.cli_json("neighbour", "list") == []
