"""Compares each node's airtime figure with the time that its Dire Wolf really spent on air."""

import argparse
import contextlib
import random
import socket
import tempfile
import threading
from pathlib import Path

from harness import Daemon, Network, Rig, wait_for

LONGEST = 1500
HEADER_BYTES = 36


def disguised(net: Network, modem_port: int) -> int:
    """A port that leads to the modem but never asks its version. A node that does not know it for
    Dire Wolf must estimate, as it does on BPQ."""
    listener = net.cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))

    def copy(source: socket.socket, sink: socket.socket) -> None:
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError), source.makefile("rb") as frames:
            while header := frames.read(HEADER_BYTES):
                data = frames.read(int.from_bytes(header[28:32], "little"))
                if header[4:5] != b"R":
                    sink.sendall(header + data)

    def serve() -> None:
        with (
            listener.accept()[0] as node,
            socket.create_connection(("127.0.0.1", modem_port)) as modem,
        ):
            threading.Thread(target=copy, args=(modem, node), daemon=True).start()
            copy(node, modem)

    threading.Thread(target=serve, daemon=True).start()
    return int(listener.getsockname()[1])


def chat(rig: Rig, pair: list[Daemon]) -> None:
    for line in range(8):
        sender, reader = pair[line % 2], pair[1 - line % 2]
        sender.submit(f"chat@{reader.callsign}", random.Random(line).randbytes(30))
        sender.wait_until_sent(LONGEST)


def file(rig: Rig, pair: list[Daemon]) -> None:
    """About 40 s of frames."""
    pair[0].submit(f"files@{pair[1].callsign}", random.Random(0).randbytes(rig.baud * 4))
    pair[0].wait_until_sent(LONGEST)


def call(rig: Rig, pair: list[Daemon]) -> None:
    pair[0].submit("chat@N0ZZZ", b"anyone?")
    wait_for(
        lambda: any(it["failureCount"] for it in pair[0].status()["neighbours"]),
        "the call to fail",
        LONGEST,
    )


def main() -> None:
    workloads = {"chat": chat, "file": file, "call": call}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", choices=workloads, nargs="+")
    parser.add_argument("--baud", type=int, default=1200)
    parser.add_argument("--loss", default="0")
    parser.add_argument("--estimated", action="store_true", help="hide that it is Dire Wolf")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        net = Network(Path(directory), "dapps")
        with net.cleanup:
            rig = net.rig("--loss", args.loss, baud=args.baud)
            pair = []
            for port, own, other in zip(rig.ports, "AB", "BA", strict=True):
                modem = f"127.0.0.1:{disguised(net, port) if args.estimated else port}"
                neighbours = ["--neighbour", f"N0{other * 3}-7", "--neighbour", "N0ZZZ"]
                pair.append(
                    net.start(f"N0{own * 3}-7", "--agw", modem, *neighbours, baud=args.baud)
                )
            before = [(0.0, 0.0)] * 2
            for name in args.workloads:
                workloads[name](rig, pair)
                rig.on_air_after(0, 5)
                for end, node in enumerate(pair):
                    counted = sum(port["usedSeconds"] for port in node.status()["airtime"])
                    now = (counted, rig.stats()["stations"][end]["seconds_on_air"])
                    counted, sent = (new - old for new, old in zip(now, before[end], strict=True))
                    before[end] = now
                    print(f"{name}, {node.callsign}: {counted:.0f} s of {sent:.1f} s", flush=True)


if __name__ == "__main__":
    main()
