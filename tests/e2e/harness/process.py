"""Finding the binaries, and running programs."""

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from .waiting import PATIENCE, wait_for

ROOT = Path(__file__).resolve().parents[3]
SHELLS = ("dapps", "dapps-tokio")

Command = Sequence[str | int | Path]


def binary(shell: str) -> Path:
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    path = Path(os.environ.get("E2E_BIN_DIR", target / "debug")) / shell
    assert path.exists(), f"{path} is missing: `tests/run e2e` builds it"
    return path.resolve()


def environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    """The settings of a node that the developer runs must not reach the nodes under test."""
    settings = ("DAPPS_", "ASPNETCORE_", "PDN_", "STATE_DIRECTORY", "JOURNAL_STREAM")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(settings)}
    return {**kept, "PYTHONUNBUFFERED": "1", **(extra or {})}


def run(
    command: Command,
    *,
    stdin: bytes = b"",
    env: Mapping[str, str] | None = None,
    code: int = 0,
    timeout: float = PATIENCE,
) -> subprocess.CompletedProcess[str]:
    """Run a command to its end, and insist on its exit code."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, input=stdin, capture_output=True, env=environment(env), timeout=timeout
    )
    out, err = (text.decode(errors="surrogateescape") for text in (done.stdout, done.stderr))
    assert done.returncode == code, f"{words} exited {done.returncode}:\n{out!r}\n{err}"
    return subprocess.CompletedProcess(words, code, out, err)


class Process:
    """A program in the background, with both of its outputs appended to `log`."""

    def __init__(self, command: Command, log: Path, env: Mapping[str, str] | None = None) -> None:
        self.log = log
        with log.open("ab") as output:
            self._start = output.tell()
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                bufsize=0,
                cwd=log.parent,
                env=environment(env),
            )

    @property
    def output(self) -> str:
        return self.log.read_bytes()[self._start :].decode(errors="replace")

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def type(self, line: str) -> None:
        assert self.popen.stdin is not None
        self.popen.stdin.write(f"{line}\n".encode())

    def end_input(self) -> None:
        assert self.popen.stdin is not None
        self.popen.stdin.close()

    def expect(self, text: str, timeout: float = PATIENCE) -> None:
        def printed() -> bool:
            running, found = self.running, text in self.output
            assert running or found, f"exited without printing {text!r}:\n{self.output}"
            return found

        wait_for(printed, f"{text!r} in {self.log.name}", timeout)

    def wait(self, timeout: float = PATIENCE) -> int:
        return self.popen.wait(timeout)

    def stop(self, signum: int = signal.SIGTERM) -> int:
        self.popen.send_signal(signum)
        try:
            return self.wait()
        finally:
            self.popen.kill()
            self.end_input()

    def kill(self) -> None:
        self.stop(signal.SIGKILL)
