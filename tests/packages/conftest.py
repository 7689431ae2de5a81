"""Fixtures for trying built packages. `shell-common/packaging/check` runs these tests."""

import ctypes
import os
from pathlib import Path

import pytest

from harness import Network, run

NEW_MOUNTS, NEW_NETWORK = 0x20000, 0x40000000


@pytest.fixture(scope="session", autouse=True)
def private_namespaces():
    """Nothing here can reach another machine, or change this one's files in /etc."""
    assert ctypes.CDLL(None).unshare(NEW_MOUNTS | NEW_NETWORK) == 0, "this needs root"
    run(["mount", "--make-rprivate", "/"])
    run(["ip", "link", "set", "lo", "up"])


@pytest.fixture
def net(tmp_path):
    network = Network(tmp_path, "dapps")
    with network.cleanup:
        yield network


@pytest.fixture(scope="session")
def host():
    return run(["dpkg", "--print-architecture"]).stdout.strip()


@pytest.fixture(scope="session")
def work():
    return Path(os.environ["WORK"])


@pytest.fixture(scope="session")
def built():
    """Finds the newest package that matches a pattern."""

    def find(pattern):
        found = list(Path(os.environ["PACKAGES"]).glob(pattern))
        if not found:
            pytest.skip(f"{pattern} has not been built")
        return max(found, key=os.path.getmtime)

    return find
