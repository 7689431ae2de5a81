#!/usr/bin/env python3
"""Submit only: hands the node a made-up reading for each subscriber, and never listens."""

import json
import random
import time

from slot import PATIENCE, Arguments, Slot, callsign, show

TTL = 24 * 60 * 60


def read_sensor() -> dict[str, float]:
    return {
        "timestamp": int(time.time()),
        "cpu_load_pct": round(random.uniform(0, 100), 1),
        "temp_c": round(random.uniform(18, 22), 1),
    }


def main() -> None:
    arguments = Arguments(__doc__)
    arguments.add_argument("--subscribers", metavar="CALL", nargs="+", type=callsign, required=True)
    arguments.add_argument("--interval", type=float, default=60, help="seconds (default: 60)")
    arguments.add_argument("--once", action="store_true", help="exit when the node has one reading")
    args = arguments.parse_args()
    if not 0 < args.interval <= 365 * 24 * 60 * 60:
        arguments.error("--interval must be above 0 and at most a year")

    slot = Slot("sensor", args)
    while True:
        reading = json.dumps(read_sensor())
        slot.send(args.subscribers, reading.encode(), TTL, timeout=PATIENCE if args.once else None)
        show(f"-> {', '.join(args.subscribers)}: {reading}")
        if args.once:
            return
        time.sleep(args.interval)


if __name__ == "__main__":
    main()
