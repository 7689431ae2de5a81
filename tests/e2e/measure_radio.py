"""Measures, on Dire Wolf at 1200 baud, the figures that the manual quotes."""

import argparse
import random
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import Network, wait_for

LONGEST = 3000


def stop(net: Network, offset: float) -> str:
    """Stop in the middle of 20 KiB, `offset` seconds after a burst begins; then resume."""
    rig = net.rig(baud=1200)
    west, east = net.radio_pair(rig, "dapps-tokio")
    payload = random.Random(offset).randbytes(20 * 1024)
    west.submit("files@N0BBB-7", payload)
    wait_for(lambda: east.status()["heldCount"] >= 2, "two parts of five", LONGEST)
    rig.wait_for_full_burst(0)
    time.sleep(offset)
    west.admin("POST", "/TxControl/stop")
    silent = rig.seconds_until_silent(0, watch=150)
    west.admin("POST", "/TxControl/resume")
    west.wait_until_sent(LONGEST)
    assert east.inbox("files") == [payload]
    return f"stopped {offset:g} s into a burst: silent after {silent:.1f} s; arrived once"


def loss(net: Network, seed: float) -> str:
    """Text and then 5 KiB, with a fifth of the transmissions lost; seed 0 loses none."""
    rig = net.rig("--loss", "0.2" if seed else "0", "--seed", f"{seed:g}", baud=1200)
    west, east = net.radio_pair(rig, "dapps-tokio")
    reader, times = east.listen("chat"), []
    for payload in [b"Road open, but icy at the top.", random.Random(seed).randbytes(5 * 1024)]:
        start = rig.stats()["elapsed"]
        west.submit("chat@N0BBB-7", payload)
        assert reader.take(timeout=LONGEST).payload == payload
        times.append(f"{len(payload)} bytes in {rig.stats()['elapsed'] - start:.0f} s")
    west.wait_until_sent(LONGEST)
    assert east.inbox("chat") == []
    stats = rig.stats()
    lost = sum(station["lost"] for station in stats["stations"])
    calls = west.process.output.count(" connected to N0")
    return (
        f"seed {seed:g}: {', '.join(times)}; lost {lost} of {stats['transmissions']}; calls {calls}"
    )


def run(experiment: Callable[[Network, float], str], value: float) -> None:
    with tempfile.TemporaryDirectory() as directory:
        net = Network(Path(directory), "dapps")
        with net.cleanup:
            print(experiment(net, value), flush=True)


def main() -> None:
    experiments = {"stop": stop, "loss": loss}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("values", type=float, nargs="+", help="offsets in seconds, or seeds")
    args = parser.parse_args()
    with ThreadPoolExecutor(len(args.values)) as pool:
        list(pool.map(lambda value: run(experiments[args.experiment], value), args.values))


if __name__ == "__main__":
    main()
