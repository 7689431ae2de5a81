#!/usr/bin/env python3
"""Request and reply: answers a name with a greeting, sent to the station that asked."""

import os

from slot import CALLSIGN, Arguments, Message, Slot, show

TTL = 5 * 60
LONGEST_NAME = 200  # A stranger must not decide how long we transmit.


def deserves_reply(message: Message) -> bool:
    # Two stations that answered greetings would greet each other for ever.
    is_greeting = message.text.startswith("hello, ") and message.text.endswith("!")
    is_our_own = message.source.upper() == os.environ.get("DAPPS_CALLSIGN", "").upper()
    return CALLSIGN.fullmatch(message.source) is not None and not is_greeting and not is_our_own


def main() -> None:
    slot = Slot("hello", Arguments(__doc__).parse_args(), client_id="hello-app")
    show("[hello] listening on dapps/in/hello")
    for message in slot.messages():
        show(f"[{message.source}] {message.text}")
        if deserves_reply(message):
            greeting = f"hello, {message.text.strip()[:LONGEST_NAME]}!"
            slot.send([message.source], greeting.encode(), TTL)
            show(f"-> {message.source}: {greeting}")


if __name__ == "__main__":
    main()
