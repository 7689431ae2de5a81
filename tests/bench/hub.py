"""Measures a daemon that idles with mail waiting for silent UDP neighbours, and prints a table.

Run it with `tests/bench/run hub`. The neighbours are sockets on loopback that never answer.
"""

from __future__ import annotations

import argparse
import contextlib
import resource
import socket
import tempfile
import time
from pathlib import Path

from footprint import ROOT, Client, Server, free_port

SETTLING_SECONDS = 75
IDLE_SECONDS = 60


def processor_seconds(server: Server) -> float:
    threads = Path(f"/proc/{server.process.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def start_hub(binary: Path, folder: Path, count: int, cleanup: contextlib.ExitStack) -> Server:
    port = free_port()
    command = [str(binary), "run", "--callsign", "N0HUB-7", "--data-dir", str(folder)]
    command += ["--http", "127.0.0.1:0", "--mqtt", f"127.0.0.1:{port}"]
    for number in range(count):
        silent = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        silent.bind(("127.0.0.1", 0))
        command += ["--neighbour", f"N{number}A-7@udp:127.0.0.1:{silent.getsockname()[1]}"]
    server = Server(command, port)
    cleanup.callback(server.process.wait)
    cleanup.callback(server.process.terminate)
    client = Client(port, "bench")
    for number in range(count):
        client.send(number, 1, f"dapps/out/bench/N{number}A-7".encode())
        client.take_acks()
    return server


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of the daemon")
    binary = parser.parse_args().binary.resolve()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    (ROOT / "target").mkdir(exist_ok=True)
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir=ROOT / "target")))
        hubs = {n: start_hub(binary, folder / str(n), n, cleanup) for n in (10, 1000)}
        time.sleep(SETTLING_SECONDS)
        before = {count: processor_seconds(hub) for count, hub in hubs.items()}
        time.sleep(IDLE_SECONDS)
        print("| Silent neighbours | Share of a core | Memory |\n|---|---|---|")
        for count, hub in hubs.items():
            share = (processor_seconds(hub) - before[count]) / IDLE_SECONDS
            print(f"| {count:,} | {share:.2%} | {hub.resident()} |")


if __name__ == "__main__":
    main()
