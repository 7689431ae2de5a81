"""Dire Wolf modems on a simulated channel."""

import json
import time
from pathlib import Path
from typing import Any

from .process import Process
from .waiting import PATIENCE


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

    def wait_for_full_burst(self, station: int) -> None:
        """Return as a transmission begins that follows a long one, as in the midst of a payload."""

        def at_next_burst() -> float:
            count = self.stats()["stations"][station]["transmissions"]
            deadline = time.monotonic() + PATIENCE
            while (now := self.stats()["stations"][station])["transmissions"] == count:
                assert time.monotonic() < deadline, "the station has stopped transmitting"
                time.sleep(0.02)
            return float(now["seconds_on_air"])

        two_frames = 2 * 256 * 8 / self.baud
        before = at_next_burst()
        while (after := at_next_burst()) - before < two_frames:
            before = after

    def seconds_until_silent(self, station: int, watch: float) -> float:
        """From now until a station was last on the air, within the next `watch` seconds.

        This uses the channel's clock, which a busy machine slows along with the modems.
        """
        start = last = now = self.stats()
        while now["elapsed"] < start["elapsed"] + watch:
            assert self.process.running, self.process.output
            time.sleep(0.05)
            now = self.stats()
            on_air = [each["stations"][station]["seconds_on_air"] for each in (last, now)]
            if on_air[1] > on_air[0]:
                last = now
        return float(last["elapsed"] - start["elapsed"])
