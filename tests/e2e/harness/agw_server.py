"""A stand-in for an AGW server with no radio behind it, so a caller can talk at any speed."""

import contextlib
import queue
import socket
import threading

from .terminal import HEADER
from .waiting import PATIENCE

ANSWERS = {b"R": bytes(8), b"G": b"1;Port1 none;\0", b"X": b"\1", b"Y": bytes(4)}


class AgwServer:
    def __init__(self, callsign: str) -> None:
        self._callsign = callsign.encode()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(PATIENCE)
        self.flags = ["--agw", f"127.0.0.1:{self._listener.getsockname()[1]}"]
        self._writing = threading.Lock()
        self._data: queue.Queue[bytes] = queue.Queue()
        self._text = b""
        self._caller = b""
        self._node: socket.socket

    def accept(self) -> None:
        self._node, _ = self._listener.accept()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        with contextlib.suppress(OSError), self._node.makefile("rb") as frames:
            while header := frames.read(HEADER.size):
                _, kind, _, source, target, length = HEADER.unpack(header)
                data = frames.read(length)
                if kind in ANSWERS:
                    self._write(kind, source, target, ANSWERS[kind])
                elif kind == b"D":
                    self._data.put(data)

    def _write(self, kind: bytes, source: bytes, target: bytes, data: bytes) -> None:
        with self._writing:
            self._node.sendall(HEADER.pack(0, kind, 0xF0, source, target, len(data)) + data)

    def call(self, caller: str) -> None:
        """Open a session in the exchange dialect."""
        self._caller = caller.encode()
        self._write(b"C", self._caller, self._callsign, b"*** CONNECTED To Station\r\0")
        self.expect("DAPPSv1>")
        self.say(b"exchange id=test hold=600 inline=256\n")

    def say(self, data: bytes) -> None:
        for start in range(0, len(data), 32768):
            self._write(b"D", self._caller, self._callsign, data[start : start + 32768])

    def expect(self, text: str) -> str:
        """The next line from the node that holds `text`."""
        while True:
            while b"\n" not in self._text:
                self._text += self._data.get(timeout=PATIENCE)
            line, self._text = self._text.split(b"\n", 1)
            if text.encode() in line:
                return line.decode()

    def close(self) -> None:
        self._listener.close()
        if hasattr(self, "_node"):
            self._node.close()
