"""Dire Wolf modems on a simulated channel."""

import json
from pathlib import Path
from typing import Any

from .process import Process


class Rig:
    def __init__(self, process: Process, directory: Path, ports: list[int], baud: int) -> None:
        self.process = process
        self.directory = directory
        self.ports = ports
        self.baud = baud
        process.expect('"ready"')

    def flags(self, station: int) -> list[str]:
        """What a daemon needs to use this modem."""
        return ["--agw", f"127.0.0.1:{self.ports[station]}", "--set", f"baud={self.baud}"]

    def stats(self) -> Any:
        """The channel's counters. `elapsed` is the channel's own clock, in seconds."""
        return json.loads((self.directory / "stats.json").read_text())

    def frames(self, station: int) -> list[str]:
        """What a modem has transmitted, as its monitor printed it."""
        log = (self.directory / f"station{station}.log").read_text(errors="replace")
        return [line for line in log.splitlines() if line.startswith(("[0L", "[0H"))]
