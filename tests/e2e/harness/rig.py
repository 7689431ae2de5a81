"""Dire Wolf modems on a simulated channel."""

import contextlib
import json
import re
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .process import Process
from .waiting import PATIENCE, wait_for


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

    def radio(self, station: int, name: str) -> list[str]:
        """The same, as a named radio."""
        return ["--radio", f"{name}=agw:127.0.0.1:{self.ports[station]},baud={self.baud}"]

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Nothing crosses the channel meanwhile."""
        self.process.popen.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.popen.send_signal(signal.SIGCONT)

    def stats(self) -> Any:
        """The channel's counters. `elapsed` is the channel's own clock, in seconds."""
        return json.loads((self.directory / "stats.json").read_text())

    def frames(self, station: int) -> list[str]:
        """The kinds of frame that a modem has begun to transmit, such as `I` and `DISC`."""
        log = (self.directory / f"station{station}.log").read_text(errors="replace")
        return re.findall(r"^\[0[LH] [\d:]+\] \S+?:\((\w+)", log, re.MULTILINE)

    def on_air_after(self, station: int, seconds: float) -> float:
        """Let `seconds` pass on the channel's clock; then a station's total time on the air."""
        end = self.stats()["elapsed"] + seconds
        wait_for(lambda: self.stats()["elapsed"] >= end, "the channel's clock", seconds + PATIENCE)
        return float(self.stats()["stations"][station]["seconds_on_air"])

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
