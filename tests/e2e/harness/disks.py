"""Two ways to run a daemon out of disk space."""

import resource
import shutil
from pathlib import Path

import pytest

from .daemon import Daemon
from .process import Command


class SmallDisk:
    """A real tmpfs of 4 MiB, in a mount namespace of its own that ends with the test."""

    cause = "No space left"

    def __init__(self, daemon: Daemon) -> None:
        if not shutil.which("unshare"):
            pytest.skip("unshare is not installed")
        point = daemon.network.directory / "disk"
        point.mkdir()
        script = 'mount -t tmpfs -o size=4m tmpfs "$0" && echo mounted && exec cat'
        command: Command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, point]
        holder = daemon.network.spawn(command, name="disk")
        try:
            holder.expect("mounted\n")
        except AssertionError:
            pytest.skip(f"cannot mount a tmpfs here: {holder.output}")
        root = Path(f"/proc/{holder.popen.pid}/root{point}")
        self._filler = root / "filler"
        daemon.data_dir = root / "data"

    def fill(self) -> None:
        with pytest.raises(OSError, match=self.cause):
            self._filler.write_bytes(bytes(5 * 1024 * 1024))

    def make_room(self) -> None:
        self._filler.unlink()


class SizeLimit:
    """For where nothing can be mounted: no file may be written beyond its first 12 KiB."""

    cause = "File too large"
    BYTES = 12 * 1024

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self.make_room()

    def fill(self) -> None:
        self._limit(self.BYTES)

    def make_room(self) -> None:
        self._limit(resource.RLIM_INFINITY)

    def _limit(self, size: int) -> None:
        self._daemon.launcher = ["prlimit", f"--fsize={size}:"]
        process = getattr(self._daemon, "process", None)
        if process and process.running:
            limits = (size, resource.RLIM_INFINITY)
            resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, limits)
