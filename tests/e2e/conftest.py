"""Fixtures. A test that uses `net` or `node` runs once for each binary."""

import signal
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

import pytest

from harness import SHELLS, Daemon, Network
from harness.legacy_node import LegacyNode

LOG_TAIL = 6000

# A run in a shell's background ignores Ctrl-C, and so would the programs that tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=SHELLS)
def shell(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture
def other_shell(shell: str) -> str:
    return next(other for other in SHELLS if other != shell)


@pytest.fixture
def net(tmp_path: Path, shell: str) -> Iterator[Network]:
    network = Network(tmp_path, shell)
    with network.cleanup:
        yield network
    for log in tmp_path.glob("*.log"):
        assert "panicked at" not in log.read_text(errors="replace"), f"a panic in {log}"


@pytest.fixture
def node(net: Network) -> Daemon:
    """N0AAA-7, running with nothing but a callsign."""
    return net.start()


@pytest.fixture
def old() -> Iterator[LegacyNode]:
    with closing(LegacyNode("N0OLD-7")) as peer:
        yield peer


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Long tests go first, so that the short ones fill the time beside them."""
    items.sort(key=lambda item: [not item.get_closest_marker(mark) for mark in ("slow", "radio")])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    directory = getattr(item, "funcargs", {}).get("tmp_path")
    if report.failed and directory:
        for log in sorted(directory.rglob("*.log")):
            report.sections.append((str(log), log.read_text(errors="replace")[-LOG_TAIL:]))
    return report
