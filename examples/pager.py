#!/usr/bin/env python3
"""Two lifetimes on one slot: a listener that stays, and a sender that exits at once."""

import argparse

from slot import PATIENCE, Arguments, Slot, callsign, show

TTL = 5 * 60  # A page that arrives later than this is only a nuisance.


def listen(node: argparse.Namespace) -> None:
    slot = Slot("pager", node, client_id="pager-recv")
    show("[pager] listening on dapps/in/pager")
    for page in slot.messages():
        left = f" (residual ttl {page.ttl}s)" if page.ttl else ""
        show(f"[{page.source}] {page.text}{left}")


def send(node: argparse.Namespace, call: str, text: str) -> None:
    # Under the listener's client id, this connection would end the listener's.
    slot = Slot("pager", node)
    slot.send([call], text.encode(errors="replace"), TTL, timeout=PATIENCE)
    show(f"-> sent to {call}: '{text}'")


def main() -> None:
    arguments = Arguments(__doc__, usage="%(prog)s [--host HOST] [--port PORT] [send CALL WORD...]")
    arguments.add_argument("send", nargs="?", choices=["send"], help="without it, listen")
    arguments.add_argument("call", metavar="CALL", nargs="?", type=callsign)
    arguments.add_argument("words", metavar="WORD", nargs="*")
    args = arguments.parse_intermixed_args()
    text = " ".join(args.words)
    if not args.send:
        listen(args)
    elif text.strip():
        send(args, args.call, text)
    else:
        arguments.error("send needs a callsign and some text")


if __name__ == "__main__":
    main()
