"""Times each page of the dashboard with an empty queue, and with 100,000 messages in it."""

import statistics
import tempfile
import time
from pathlib import Path

from dashboard import PAGES
from harness import Daemon, Network

BATCHES, BATCH = 200, 500


def median_millis(node: Daemon, path: str) -> float:
    def once() -> float:
        began = time.perf_counter()
        assert node.http("GET", path, token=node.admin_token).status == 200
        return (time.perf_counter() - began) * 1000

    return statistics.median(once() for _ in range(15))


def main(directory: Path) -> None:
    paths = [*PAGES, "/Messages?q=nothing", "/metrics"]
    network = Network(directory, "dapps")
    with network.cleanup:
        node = network.start()
        empty = [median_millis(node, path) for path in paths]
        app = node.connect()
        for batch in range(BATCHES):
            topic = f"dapps/out/chat/N0B{batch % 20}-7"
            for packet in [app.post(topic, f"reading {number}") for number in range(BATCH)]:
                app.confirm(packet)
        print(f"{node.status()['pendingOutboundCount']} queued; medians, empty and full:")
        for path, before in zip(paths, empty, strict=True):
            print(f"{path:22} {before:7.1f} ms {median_millis(node, path):7.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
