"""Measures the daemons' size, memory and speed, beside Mosquitto and the disk, and prints a table.

Run it with `tests/bench/run footprint`. Everything runs on loopback, with its data under `target/`.
"""

from __future__ import annotations

import argparse
import contextlib
import getpass
import os
import resource
import shutil
import socket
import statistics
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from chart import Bar, chart

ROOT = Path(__file__).resolve().parents[2]
PAYLOAD_BYTES = 200
IN_FLIGHT = 20
QUEUED = 100_000
CONNECTIONS = 1000
IDLE_SECONDS = 20
TOPIC = b"dapps/out/bench/N0BBB-7"
MIB = 1024 * 1024

ROUNDS = 7
ROUND_MESSAGES = 2000
IDLE = "Memory, idle"
ACCEPTS = "Accepts a second, one app"
SYNCS = "The disk's `fsync`s a second"


@dataclass(frozen=True)
class Figure:
    value: float
    form: str = "{:,.0f}"

    def __str__(self) -> str:
        return self.form.format(self.value)


def mebibytes(count: int) -> Figure:
    return Figure(count / MIB, "{:.1f} MiB")


Figures = dict[str, Figure]


def packet(kind: int, body: bytes) -> bytes:
    length, encoded = len(body), bytearray()
    while True:
        length, low = divmod(length, 128)
        encoded.append(low | (0x80 if length else 0))
        if not length:
            return bytes([kind]) + encoded + body


def text(value: bytes) -> bytes:
    return struct.pack(">H", len(value)) + value


class Client:
    """Just enough MQTT 3.1.1 to keep the client's own cost out of the figures."""

    def __init__(self, port: int, name: str, *, keep_session: bool = False) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=120)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        flags = bytes([4, 0 if keep_session else 2, 0, 0])
        self.socket.sendall(packet(0x10, text(b"MQTT") + flags + text(name.encode())))
        if self.socket.recv(4, socket.MSG_WAITALL)[3:] != b"\0":
            raise ConnectionError("the broker refused the connection")

    def subscribe(self, topic: bytes) -> None:
        self.socket.sendall(packet(0x82, b"\0\1" + text(topic) + b"\1"))
        self.socket.recv(5, socket.MSG_WAITALL)

    def send(self, first: int, count: int, topic: bytes = TOPIC) -> None:
        numbers = (struct.pack(">H", n % 65535 + 1) for n in range(first, first + count))
        bodies = (text(topic) + number + os.urandom(PAYLOAD_BYTES) for number in numbers)
        self.socket.sendall(b"".join(packet(0x32, body) for body in bodies))

    def take_acks(self) -> int:
        """A refusal closes a 3.1.1 connection, so every PUBACK is an acceptance."""
        data = self.socket.recv(65536)
        if len(data) % 4:
            data += self.socket.recv(4 - len(data) % 4, socket.MSG_WAITALL)
        if not data or set(data[::4]) != {0x40}:
            raise ConnectionError("the broker did not acknowledge")
        return len(data) // 4

    def publish(self, count: int, in_flight: int = IN_FLIGHT, seconds: float = 600) -> float:
        """Gives the acknowledgements a second."""
        began, sent, acked = time.monotonic(), 0, 0
        while acked < count:
            if time.monotonic() - began > seconds:
                count = sent
            room = min(count - sent, in_flight - (sent - acked))
            self.send(sent, room)
            sent += room
            acked += self.take_acks() if acked < sent else 0
        return acked / (time.monotonic() - began)


class Server:
    def __init__(self, command: list[str], port: int) -> None:
        self.port = port
        began = time.monotonic()
        self.process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while True:
            with contextlib.suppress(OSError):
                Client(port, "probe").socket.close()
                break
            if self.process.poll() is not None or time.monotonic() - began > 60:
                raise RuntimeError(f"{command[0]} did not start")
            time.sleep(0.005)
        self.start = Figure(time.monotonic() - began, "{:.2f} s")

    def field(self, file: str, name: str) -> int:
        lines = Path(f"/proc/{self.process.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))

    def resident(self) -> Figure:
        return mebibytes(self.field("status", "VmRSS") * 1024)

    def activity(self) -> tuple[int, int]:
        """Bytes written to disk, and the times that any thread has gone to sleep."""
        threads = os.listdir(f"/proc/{self.process.pid}/task")
        sleeps = sum(self.field(f"task/{id}/status", "voluntary_ctxt_switches") for id in threads)
        return self.field("io", "write_bytes"), sleeps


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextlib.contextmanager
def running(command: list[str], port: int) -> Iterator[Server]:
    server = Server(command, port)
    try:
        yield server
    finally:
        server.process.terminate()
        server.process.wait()


def daemon(binary: Path, data: Path) -> contextlib.AbstractContextManager[Server]:
    port = free_port()
    flags = ["--data-dir", str(data), "--http", "127.0.0.1:0", "--mqtt", f"127.0.0.1:{port}"]
    return running([str(binary), "run", "--callsign", "N0AAA-7", *flags], port)


def mosquitto(data: Path) -> contextlib.AbstractContextManager[Server]:
    port = free_port()
    data.mkdir()
    settings = f"""listener {port} 127.0.0.1
allow_anonymous true
user {getpass.getuser()}
set_tcp_nodelay true
persistence true
persistence_location {data}/
autosave_on_changes true
autosave_interval 1
max_queued_messages 0
"""
    (data / "mosquitto.conf").write_text(settings)
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    return running([program, "-c", str(data / "mosquitto.conf")], port)


def fsync_rate(path: Path) -> float:
    with path.open("wb", buffering=0) as file:
        began, count = time.monotonic(), 0
        while time.monotonic() - began < 1:
            file.write(os.urandom(PAYLOAD_BYTES))
            os.fsync(file.fileno())
            count += 1
    return count / (time.monotonic() - began)


def accept_rate(server: Server, scratch: Path, suffix: str = "") -> Figures:
    """Medians. The server and the disk take turns, as a shared disk varies."""
    client = Client(server.port, "publisher")
    rounds = [
        (client.publish(ROUND_MESSAGES, seconds=2), fsync_rate(scratch / "fsync"))
        for _ in range(ROUNDS)
    ]
    accepts, syncs = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    return {ACCEPTS + suffix: Figure(accepts), SYNCS + suffix: Figure(syncs)}


def measure_idle(server: Server) -> Figures:
    # Past the start-up's own work, and the first heartbeat.
    time.sleep(IDLE_SECONDS)
    before = server.activity()
    time.sleep(IDLE_SECONDS)
    written, sleeps = (now - then for now, then in zip(server.activity(), before, strict=True))
    return {
        IDLE: server.resident(),
        f"Bytes written in {IDLE_SECONDS} s idle": Figure(written),
        f"Wake-ups in {IDLE_SECONDS} s idle": Figure(sleeps),
    }


def measure_crowd(server: Server) -> Figures:
    clients = [Client(server.port, f"app{n}") for n in range(CONNECTIONS)]
    for n, client in enumerate(clients):
        client.subscribe(f"dapps/in/app{n}".encode())
    figures = {f"Memory, {CONNECTIONS:,} apps connected": server.resident()}
    began, rounds = time.monotonic(), 0
    while rounds < 10 and time.monotonic() - began < 5:
        for client in clients:
            client.send(rounds, 1)
        for client in clients:
            client.take_acks()
        rounds += 1
    rate = rounds * CONNECTIONS / (time.monotonic() - began)
    for client in clients:
        client.socket.close()
    return figures | {f"Accepts a second, {CONNECTIONS:,} apps with one each": Figure(rate)}


def measure_daemon(binary: Path, scratch: Path) -> Figures:
    figures = {"Binary": mebibytes(binary.stat().st_size)}
    with daemon(binary, scratch / "crowd") as server:
        figures |= measure_idle(server) | measure_crowd(server)
    with daemon(binary, scratch / "queue") as server:
        figures |= accept_rate(server, scratch)
        Client(server.port, "filler").publish(QUEUED - ROUNDS * ROUND_MESSAGES, in_flight=200)
        figures[f"Memory, {QUEUED:,} queued"] = server.resident()
    with daemon(binary, scratch / "queue") as server:
        figures[f"Start, {QUEUED:,} queued"] = server.start
        figures["Memory after that start"] = server.resident()
        figures |= accept_rate(server, scratch, f", {QUEUED:,} queued")
        server.process.kill()
    with daemon(binary, scratch / "queue") as server:
        figures["Start after `kill -9`, the same queue"] = server.start
    return figures


def hold_mail(server: Server) -> None:
    """A subscriber that has gone away, so that Mosquitto has to keep each message."""
    away = Client(server.port, "away", keep_session=True)
    away.subscribe(TOPIC)
    away.socket.close()


def measure_mosquitto(scratch: Path) -> Figures:
    with mosquitto(scratch / "crowd") as server:
        figures = measure_idle(server)
        hold_mail(server)
        figures |= measure_crowd(server)
    with mosquitto(scratch / "queue") as server:
        hold_mail(server)
        figures |= accept_rate(server, scratch)
    return figures


def draw(columns: dict[str, Figures]) -> str:
    def bar(figure: Figure, name: str) -> Bar:
        return Bar(
            figure.value, f"{figure} {name.strip('`')}", is_baseline=not name.startswith("`")
        )

    rows = {"Memory, idle": IDLE, "Durable accepts a second": ACCEPTS}
    groups = {
        title: [bar(column[row], name) for name, column in columns.items()]
        for title, row in rows.items()
    }
    groups["Durable accepts a second"].append(bar(next(iter(columns.values()))[SYNCS], "fsync"))
    return chart("Footprint and speed", groups, one_scale=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", nargs="+", type=Path, help="release builds of the daemons")
    parser.add_argument("--chart", type=Path, help="draw the main figures in this SVG file")
    args = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    columns: dict[str, Figures] = {}
    # Not under /tmp, which may be in memory.
    (ROOT / "target").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        scratch = Path(folder)
        for binary in args.binaries:
            columns[f"`{binary.name}`"] = measure_daemon(binary.resolve(), scratch / binary.name)
        columns["Mosquitto"] = measure_mosquitto(scratch)

    print("| What | " + " | ".join(columns) + " |\n|---" + "|---" * len(columns) + "|")
    for row in next(iter(columns.values())):
        cells = (str(column.get(row, "")) for column in columns.values())
        print(f"| {row} | {' | '.join(cells)} |")
    if args.chart:
        args.chart.write_text(draw(columns))


if __name__ == "__main__":
    main()
