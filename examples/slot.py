"""What the command-line apps share: one app's slot on the local node, over MQTT 5."""

import argparse
import hashlib
import os
import queue
import re
import signal
import sqlite3
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

CALLSIGN = re.compile(r"[A-Za-z0-9]{1,10}(-([0-9]|1[0-5]))?")
# These would let a sender forge a line, drive the terminal or reverse the text.
CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
PATIENCE = 15  # seconds
BAD_TOKEN, NOT_AUTHORIZED, TAKEN_OVER = 0x86, 0x87, 0x8E


@dataclass
class Message:
    id: str
    source: str
    payload: bytes
    ttl: str | None

    @property
    def text(self) -> str:
        return self.payload.decode(errors="replace")


class Slot:
    """Connects at once, and again whenever the node comes back.

    A new connection under the same `client_id` ends the old one. Without one, any number can run.
    """

    def __init__(self, app: str, node: argparse.Namespace, client_id: str = "") -> None:
        self._app, self._host, self._port = app, node.host, node.port
        self._node = f"the node at {node.host}:{node.port}"
        self._listening = False
        self._connected = threading.Event()
        self._inbox: queue.Queue[Message] = queue.Queue()
        self._answers: dict[int, str | None] = {}
        self._answered = threading.Condition()

        # Mail that is not acked stays with the node, so Ctrl-C has nothing to tidy up.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id, protocol=mqtt.MQTTv5)
        if token := os.environ.get("DAPPS_TOKEN"):
            self._client.username_pw_set(app, token)
        self._client.reconnect_delay_set(1, 10)
        self._client.on_connect = self._on_connect
        self._client.on_disconnect = self._on_disconnect
        self._client.on_publish = self._on_publish
        self._client.on_message = self._on_message
        try:
            self._client.connect(node.host, node.port, clean_start=True)
        except (OSError, ValueError, OverflowError) as error:
            fail(f"cannot reach {self._node}: {error}. Start it, or give --host and --port.")
        self._client.loop_start()
        if not self._connected.wait(PATIENCE):
            fail(f"{self._node} does not answer. Is that its MQTT port?")

    def send(
        self, callsigns: Sequence[str], payload: bytes, ttl: int, timeout: float | None = None
    ) -> None:
        """Returns once the node has a copy on disk for each station."""
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        properties.UserProperty = [("dapps-ttl", str(ttl))]
        # Copies that are published together share one dapps-id, so wait only after the last.
        copies = {
            call: self._client.publish(
                f"dapps/out/{self._app}/{call}", payload, qos=1, properties=properties
            )
            for call in dict.fromkeys(callsigns)
        }
        for call, copy in copies.items():
            if refusal := self._wait_for_answer(copy.mid, timeout):
                fail(f"{self._node} refused the message for {call}: {refusal}")

    def messages(self) -> Iterator[Message]:
        """Yields each new message, and acks it when the caller comes back for the next."""
        seen = Seen(f"{self._app}-{self._host}-{self._port}")
        self._listening = True
        self._subscribe()
        while True:
            message = self._inbox.get()
            if message not in seen:
                yield message
                seen.add(message)
            ack = self._client.publish(f"dapps/ack/{self._app}", message.id, qos=1)
            # A refusal means that the message has expired meanwhile, which is as good.
            self._wait_for_answer(ack.mid, None)

    def _subscribe(self) -> None:
        self._client.subscribe(f"dapps/in/{self._app}", qos=1)

    def _wait_for_answer(self, packet_id: int, timeout: float | None) -> str | None:
        with self._answered:
            if not self._answered.wait_for(lambda: packet_id in self._answers, timeout):
                fail(f"{self._node} has not confirmed the message, which may or may not be sent")
            return self._answers.pop(packet_id)

    # paho calls the rest from its own thread.

    def _on_connect(self, _client: Any, _user: Any, _flags: Any, code: Any, extra: Any) -> None:
        if code.is_failure:
            self._give_up(code, extra)
        if self._listening:
            self._subscribe()
        if self._connected.is_set():
            print(f"{self._node} is back", file=sys.stderr)
        self._connected.set()

    def _on_disconnect(self, _client: Any, _user: Any, _flags: Any, code: Any, extra: Any) -> None:
        if not self._connected.is_set():
            fail(f"{self._node} hung up. Is that its MQTT port?")
        if code.value == TAKEN_OVER:
            fail(f"another copy of {self._app} has connected to {self._node}")
        if code.value == NOT_AUTHORIZED:
            self._give_up(code, extra)
        print(f"lost {self._node}; trying again", file=sys.stderr)

    def _give_up(self, code: Any, extra: Any) -> NoReturn:
        advice = f" Set DAPPS_TOKEN to a token from `dapps token add {self._app}`."
        needs_token = code.value in (BAD_TOKEN, NOT_AUTHORIZED)
        fail(f"{self._node} refused us: {reason(code, extra)}.{advice if needs_token else ''}")

    def _on_publish(self, _client: Any, _user: Any, packet_id: int, code: Any, extra: Any) -> None:
        with self._answered:
            self._answers[packet_id] = reason(code, extra) if code.is_failure else None
            self._answered.notify_all()

    def _on_message(self, _client: Any, _user: Any, packet: mqtt.MQTTMessage) -> None:
        about = dict(getattr(packet.properties, "UserProperty", []))
        if "dapps-id" in about and "dapps-source" in about:
            payload, ttl = bytes(packet.payload), about.get("dapps-ttl")
            self._inbox.put(Message(about["dapps-id"], about["dapps-source"], payload, ttl))


class Seen:
    """The messages handled in the last 30 days. One comes again if its ack was lost."""

    def __init__(self, name: str) -> None:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        path = state / "dapps-examples" / f"{name.replace(':', '_')}.sqlite"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path)
            self._db.execute("CREATE TABLE IF NOT EXISTS seen (key PRIMARY KEY, day)")
        except (OSError, sqlite3.Error) as error:
            fail(f"cannot keep {path}: {error}. XDG_STATE_HOME chooses another folder.")

    def __contains__(self, message: Message) -> bool:
        rows = self._db.execute("SELECT 1 FROM seen WHERE key = ?", [self._key(message)])
        return rows.fetchone() is not None

    def add(self, message: Message) -> None:
        try:
            with self._db:
                self._db.execute("DELETE FROM seen WHERE day < julianday() - 30")
                self._db.execute("REPLACE INTO seen VALUES (?, julianday())", [self._key(message)])
        except sqlite3.Error as error:
            fail(f"cannot record message {message.id} as seen: {error}")

    @staticmethod
    def _key(message: Message) -> str:
        # An id has only 28 bits, so two different messages can share one.
        return f"{message.id} {message.source} {hashlib.sha256(message.payload).hexdigest()}"


class Arguments(argparse.ArgumentParser):
    """A command line that has --host and --port."""

    def __init__(self, description: str | None, usage: str | None = None) -> None:
        epilog = "If the node asks for a token, put it in DAPPS_TOKEN."
        super().__init__(description=description, usage=usage, epilog=epilog)
        self.add_argument("--host", default="127.0.0.1", help="the node (default: %(default)s)")
        self.add_argument("--port", default=1883, type=int, help="its MQTT port (default: 1883)")

    def error(self, message: str) -> NoReturn:
        self.exit(1, f"{self.format_usage()}{self.prog}: {message}\n")


def callsign(text: str) -> str:
    if not CALLSIGN.fullmatch(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a callsign such as N0AAA-7")
    return text.upper()


def reason(code: Any, extra: Any) -> str:
    return str(getattr(extra, "ReasonString", code))


def show(line: str) -> None:
    """Prints one line, whatever it holds."""
    encoding = sys.stdout.encoding
    sys.stdout.buffer.write(f"{printable(line)}\n".encode(encoding, errors="replace"))
    sys.stdout.buffer.flush()


def printable(text: str) -> str:
    return CONTROLS.sub(lambda control: repr(control[0])[1:-1], text)


def fail(why: str) -> NoReturn:
    """Ends the program from any thread, which sys.exit does not."""
    print(f"{Path(sys.argv[0]).name}: {printable(why)}", file=sys.stderr, flush=True)
    os._exit(1)
