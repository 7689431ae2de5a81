"""Somebody at a keyboard, who calls a station through an AGW port."""

import socket
import struct

from .waiting import PATIENCE

HEADER = struct.Struct("<B3xcxBx10s10sI4x")


class Terminal:
    def __init__(self, agw_port: int, callsign: str, peer: str) -> None:
        self._calls = callsign.encode(), peer.encode()
        self._socket = socket.create_connection(("127.0.0.1", agw_port), timeout=PATIENCE)
        self._input = self._socket.makefile("rb")
        self._text = b""
        for kind in (b"X", b"C"):
            self._write(kind)
            self._read(kind)

    def _write(self, kind: bytes, data: bytes = b"") -> None:
        self._socket.sendall(HEADER.pack(0, kind, 0xF0, *self._calls, len(data)) + data)

    def _read(self, wanted: bytes) -> bytes:
        _, kind, _, _, _, length = HEADER.unpack(self._input.read(HEADER.size))
        data = self._input.read(length)
        assert kind == wanted, f"expected {wanted!r} from the modem, not {kind!r} {data!r}"
        return data

    def type(self, text: str) -> None:
        self._write(b"D", text.encode())

    def read_line(self) -> str:
        while b"\n" not in self._text:
            self._text += self._read(b"D")
        line, self._text = self._text.split(b"\n", 1)
        return line.decode()

    def close(self) -> None:
        self._input.close()
        self._socket.close()
