"""An app, on paho-mqtt, whose every call waits for the broker's answer."""

import contextlib
import json
import queue
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from .waiting import PATIENCE, wait_for


class Refused(Exception):
    """The broker said no."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(f"{code:#x} {reason}")
        self.code = code
        self.reason = reason


@dataclass
class Mail:
    topic: str
    payload: bytes
    properties: dict[str, str]

    @property
    def id(self) -> str:
        return self.properties["dapps-id"]

    def json(self) -> Any:
        return json.loads(self.payload)


class App:
    def __init__(
        self,
        port: int,
        *,
        version: int = 5,
        login: tuple[str, str] | None = None,
        websocket_headers: Mapping[str, str] | None = None,
    ) -> None:
        self.disconnect_code: int | None = None
        self._answers: dict[int, tuple[Any, Any]] = {}
        self._mail: dict[str, queue.Queue[Mail]] = defaultdict(queue.Queue)
        self.client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            protocol=mqtt.MQTTv5 if version == 5 else mqtt.MQTTv311,
            transport="tcp" if websocket_headers is None else "websockets",
            reconnect_on_failure=False,
        )
        if websocket_headers is not None:
            # paho adds an Origin of its own, which a test must be able to replace.
            client.ws_set_options("/mqtt", lambda usual: {**usual, **websocket_headers})
        if login:
            client.username_pw_set(*login)
        answer = self._answers.__setitem__
        client.on_connect = lambda _c, _u, _f, code, extra: answer(0, (code, extra))
        client.on_publish = lambda _c, _u, mid, code, extra: answer(mid, (code, extra))
        client.on_subscribe = lambda _c, _u, mid, codes, extra: answer(mid, (codes[0], extra))
        client.on_disconnect = self._disconnected
        client.on_message = self._received
        client.connect("127.0.0.1", port, keepalive=600)
        client.loop_start()
        try:
            self.confirm(0)
        except (Refused, ConnectionError):
            self.close()
            raise

    def _disconnected(self, _client: Any, _user: Any, _flags: Any, code: Any, _extra: Any) -> None:
        self.disconnect_code = code.value

    def _received(self, _client: Any, _user: Any, message: mqtt.MQTTMessage) -> None:
        properties = dict(getattr(message.properties, "UserProperty", []))
        for topic_filter, inbox in list(self._mail.items()):
            if mqtt.topic_matches_sub(topic_filter, message.topic):
                inbox.put(Mail(message.topic, bytes(message.payload), properties))

    def confirm(self, packet_id: int) -> None:
        """Wait for the answer to a packet, and raise `Refused` if it is a refusal."""
        wait_for(
            lambda: packet_id in self._answers or self.disconnect_code is not None,
            "the broker's answer",
        )
        if packet_id not in self._answers:
            raise ConnectionError(f"the broker hung up ({self.disconnect_code:#x})")
        code, extra = self._answers.pop(packet_id)
        if code.is_failure:
            raise Refused(code.value, getattr(extra, "ReasonString", ""))

    def subscribe(self, topic: str, qos: int = 1) -> "App":
        self._mail.setdefault(topic, queue.Queue())
        _, packet_id = self.client.subscribe(topic, qos)
        assert packet_id is not None, "not connected"
        self.confirm(packet_id)
        return self

    def post(self, topic: str, payload: bytes | str, qos: int = 1, **dapps: object) -> int:
        """Publish without waiting. `ttl=60` becomes the user property `dapps-ttl`."""
        extra = Properties(PacketTypes.PUBLISH) if dapps else None  # type: ignore[no-untyped-call]
        if extra:
            extra.UserProperty = [
                (f"dapps-{name.replace('_', '-')}", str(value)) for name, value in dapps.items()
            ]
        return self.client.publish(topic, payload, qos, properties=extra).mid

    def publish(self, topic: str, payload: bytes | str, qos: int = 1, **dapps: object) -> None:
        self.confirm(self.post(topic, payload, qos, **dapps))

    def receive(self, topic: str | None = None, timeout: float = PATIENCE) -> Mail:
        """The next message of the subscription `topic`, or of the first subscription."""
        topic = topic or next(iter(self._mail))
        try:
            return self._mail[topic].get(timeout=timeout)
        except queue.Empty:
            raise AssertionError(f"waited {timeout:g} s for a message on {topic}") from None

    def take(self, topic: str | None = None, timeout: float = PATIENCE) -> Mail:
        """Receive one piece of mail and acknowledge it."""
        mail = self.receive(topic, timeout)
        self.publish(mail.topic.replace("dapps/in/", "dapps/ack/", 1), mail.id)
        return mail

    def next_status(self, state: str, timeout: float = PATIENCE) -> Any:
        """Read the subscription under `dapps/status/` until a message reaches `state`."""
        topic = next(topic for topic in self._mail if topic.startswith("dapps/status/"))
        while (status := self.receive(topic, timeout).json())["state"] != state:
            pass
        return status

    def unread(self) -> int:
        return sum(inbox.qsize() for inbox in self._mail.values())

    def close(self) -> None:
        self.client.disconnect()
        # paho's thread, as it ends, clears the attribute that this joins.
        with contextlib.suppress(AttributeError):
            self.client.loop_stop()
