"""A plain HTTP client: no proxy, no redirects, and no exception for a refusal."""

import http.client
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .waiting import PATIENCE


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    text: str

    def json(self) -> Any:
        return json.loads(self.text)


def request(port: int, method: str, path: str, body: Any, headers: Mapping[str, str]) -> Response:
    """`body` goes as it is if it is bytes, and otherwise as JSON."""
    if body is not None and not isinstance(body, bytes):
        body = json.dumps(body).encode()
    defaults = {"Accept": "application/json", "Content-Type": "application/json"}
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request(method, path, body, {**defaults, **headers})
        reply = connection.getresponse()
        return Response(reply.status, reply.headers, reply.read().decode(errors="replace"))
    finally:
        connection.close()
