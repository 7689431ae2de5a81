#!/usr/bin/env python3
"""Group chat with no server: each line that you type is published once for each station."""

import sys
import threading

from slot import Arguments, Slot, callsign, show

TTL = 60 * 60


def listen(slot: Slot) -> None:
    for message in slot.messages():
        show(f"[{message.source}] {message.text}")


def main() -> None:
    arguments = Arguments(__doc__)
    arguments.add_argument("peers", metavar="CALL", nargs="+", type=callsign)
    args = arguments.parse_args()

    slot = Slot("chat", args, client_id="chat-app")
    show(f"[chat] talking to {', '.join(args.peers)}; Ctrl-D leaves")
    threading.Thread(target=listen, args=[slot], daemon=True).start()
    for typed in sys.stdin.buffer:
        if line := typed.decode(errors="replace").strip():
            slot.send(args.peers, line.encode(), TTL)


if __name__ == "__main__":
    main()
