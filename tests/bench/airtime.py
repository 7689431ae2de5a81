"""Measures airtime on Dire Wolf at 1200 baud, with the compact encoding and without it.

Run it with `tests/bench/run airtime`. Everything runs in real time, several rigs at once.
"""

import argparse
import json
import random
import socket
import statistics
import struct
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from chart import Bar, chart

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "e2e"))

from harness import App, Daemon, Network, Rig  # noqa: E402

CALLS = ("N0AAA-7", "N0BBB-7")
WORKLOADS = ("backlog", "posts", "chat")
FILE_BYTES = 20 * 1024
LONGEST = 3000
AGW_HEADER = struct.Struct("<B3xcxBx10s10sI4x")


@dataclass(frozen=True)
class Letter:
    at: float
    sender: str
    to: str
    app: str
    ttl: int
    payload: bytes


@dataclass(frozen=True)
class Figures:
    on_air: float
    key_ups: float
    delivered: float  # seconds from the first submit to the last delivery


def workload(name: str) -> list[Letter]:
    if name == "file":
        return [Letter(0, *CALLS, "files", 86400, random.Random(1).randbytes(FILE_BYTES))]
    path = Path(name) if name.endswith(".jsonl") else HERE / f"workloads/{name}.jsonl"
    rows = map(json.loads, path.read_text().splitlines())
    return [
        Letter(row["at"], row["from"], row["to"], row["app"], row["ttl"], row["payload"].encode())
        for row in rows
    ]


def until(done: Callable[[], object], step: float = 0.1) -> None:
    deadline = time.monotonic() + LONGEST
    while not done():
        if time.monotonic() > deadline:
            raise TimeoutError(f"a run took over {LONGEST} s")
        time.sleep(step)


def totals(rig: Rig, delivered: float) -> Figures:
    """Once the channel is quiet, so that the link's last acknowledgement is counted."""
    stats, before = rig.stats(), None
    while stats["seconds_on_air"] != before:
        before = stats["seconds_on_air"]
        time.sleep(3)
        stats = rig.stats()
    return Figures(stats["seconds_on_air"], stats["transmissions"], delivered)


def with_nodes(net: Network, rig: Rig, letters: list[Letter], compact: bool) -> Figures:
    nodes: dict[str, Daemon] = {}
    for station, (call, other) in enumerate([CALLS, CALLS[::-1]]):
        nodes[call] = net.start(call, *rig.flags(station), "--neighbour", other, compact=compact)
        nodes[call].wait_until_healthy()
    apps: dict[str, App] = {call: node.connect() for call, node in nodes.items()}
    arrivals: list[tuple[float, bytes]] = []
    for call, name in {(letter.to, letter.app) for letter in letters}:
        reader = nodes[call].listen(name)
        reader.client.on_message = lambda _c, _u, mail: arrivals.append(
            (time.monotonic(), bytes(mail.payload))
        )
    start = time.monotonic()
    for letter in letters:
        time.sleep(max(0, start + letter.at - time.monotonic()))
        topic = f"dapps/out/{letter.app}/{letter.to}"
        apps[letter.sender].post(topic, letter.payload, ttl=letter.ttl)
    until(lambda: len(arrivals) >= len(letters))
    until(lambda: not any(node.status()["pendingOutboundCount"] for node in nodes.values()), 0.5)
    if sorted(payload for _, payload in arrivals) != sorted(each.payload for each in letters):
        raise AssertionError("what arrived is not what was sent")
    return totals(rig, arrivals[-1][0] - start)


class Terminal:
    """An AGW client with no protocol of its own."""

    def __init__(self, port: int, call: str, peer: str) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=LONGEST)
        self.calls = (call.encode(), peer.encode())
        self.send(b"X")
        next(self.frames(b"X"))

    def send(self, kind: bytes, data: bytes = b"") -> None:
        self.socket.sendall(AGW_HEADER.pack(0, kind, 0xF0, *self.calls, len(data)) + data)

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (more := self.socket.recv(count - len(data))):
                raise ConnectionError("the modem closed its socket")
            data += more
        return data

    def frames(self, wanted: bytes) -> Iterator[bytes]:
        while True:
            _, kind, *_, length = AGW_HEADER.unpack(self.read(AGW_HEADER.size))
            data = self.read(length)
            if kind == b"d":
                raise ConnectionError("the bare link failed")
            if kind == wanted:
                yield data


def bare(rig: Rig, payload: bytes) -> Figures:
    """A call, and then the whole payload handed to the modem at once."""
    west, east = Terminal(rig.ports[0], *CALLS), Terminal(rig.ports[1], *CALLS[::-1])
    with west.socket, east.socket:
        start = time.monotonic()
        west.send(b"C")
        next(west.frames(b"C"))
        for offset in range(0, len(payload), 256):
            west.send(b"D", payload[offset : offset + 256])
        arrived, frames = b"", east.frames(b"D")
        while arrived != payload:
            arrived += next(frames)
        return totals(rig, time.monotonic() - start)


def measure(name: str, way: str, loss: float, seed: int, keep: Path | None) -> Figures:
    label = f"{Path(name).stem}-{way}-loss{loss:g}-seed{seed}"
    with tempfile.TemporaryDirectory() as scratch:
        directory = keep / label if keep else Path(scratch)
        directory.mkdir(parents=True, exist_ok=keep is None)
        net = Network(directory, "dapps")
        with net.cleanup:
            rig = net.rig("--loss", str(loss), "--seed", str(seed), baud=1200)
            letters = workload(name)
            if way == "bare":
                figures = bare(rig, letters[0].payload)
            else:
                figures = with_nodes(net, rig, letters, way == "compact")
    print(f"{label}: {figures}", file=sys.stderr, flush=True)
    return figures


def mean(runs: list[Future[Figures]]) -> Figures:
    columns = zip(*(vars(run.result()).values() for run in runs), strict=True)
    return Figures(*map(statistics.mean, columns))


Results = dict[str, dict[str, Figures]]


def table(results: Results) -> str:
    lines = [
        "| Workload | On air, baseline | On air, compact | Ratio | Key-ups | Last delivery |",
        "|---|---|---|---|---|---|",
    ]
    for name, ways in results.items():
        old, new = ways["baseline"], ways["compact"]
        lines.append(
            f"| {name} | {old.on_air:.1f} s | {new.on_air:.1f} s | {new.on_air / old.on_air:.3f} "
            f"| {old.key_ups:.0f} → {new.key_ups:.0f} "
            f"| {old.delivered:.1f} s → {new.delivered:.1f} s |"
        )
    if link := results.get("file", {}).get("bare"):
        lines += ["", "| 20 KiB by | Goodput | Of a bare link |", "|---|---|---|"]
        for way, figures in results["file"].items():
            share = link.delivered / figures.delivered
            lines.append(f"| {way} | {FILE_BYTES / figures.delivered:.1f} B/s | {share:.1%} |")
    return "\n".join(lines)


def draw(results: Results) -> str:
    groups = {
        Path(name).stem: [
            Bar(figures.on_air, f"{figures.on_air:.1f} s {way}", way == "baseline")
            for way, figures in ways.items()
        ]
        for name, ways in results.items()
        if name != "file"
    }
    return chart("Seconds on air at 1200 baud", groups, one_scale=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", default=[*WORKLOADS, "file"], help="names, or .jsonl files")
    add("--loss", type=float, nargs="+", default=[0, 0.2], help="shares of transmissions lost")
    add("--runs", type=int, default=3, help="runs to average, with seeds from 1")
    add("--jobs", type=int, default=8, help="rigs at once; each takes a tenth of a core")
    add("--chart", type=Path, help="draw the figures without loss in this SVG file")
    add("--keep", type=Path, help="keep every log in this new directory")
    args = parser.parse_args()
    cases = [
        (loss, name, way)
        for loss in args.loss
        for name in args.workloads
        for way in ["baseline", "compact", *["bare"] * (name == "file" and not loss)]
    ]
    runs: dict[tuple[float, str, str], list[Future[Figures]]] = {case: [] for case in cases}
    with ThreadPoolExecutor(args.jobs) as pool:
        # A run and its baseline start together, so that both meet the same load.
        for seed in range(1, args.runs + 1):
            for (loss, name, way), futures in runs.items():
                futures.append(pool.submit(measure, name, way, loss, seed, args.keep))
    by_loss: dict[float, Results] = {}
    for (loss, name, way), futures in runs.items():
        by_loss.setdefault(loss, {}).setdefault(name, {})[way] = mean(futures)
    for loss, results in by_loss.items():
        print(f"\nLoss {loss:g}, mean of {args.runs}:\n\n{table(results)}")
    if args.chart and 0 in by_loss:
        args.chart.write_text(draw(by_loss[0]))


if __name__ == "__main__":
    main()
