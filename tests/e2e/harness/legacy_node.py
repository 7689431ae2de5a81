"""A scripted stand-in for a legacy node on UDP: codec 7, and never an acknowledgement."""

import hashlib
import socket
import struct
from dataclasses import dataclass, field

from .ports import free_port

PACKET_HEADER = struct.Struct("<7sHHH")
CHUNK = 187
SALT, ORIGINATOR, LINK_SOURCE = 1 << 0, 1 << 3, 1 << 4


@dataclass
class Heard:
    """Whole records, one for each copy sent, and the number of count-0 packets."""

    records: list[bytes] = field(default_factory=list)
    probes: int = 0


def message_id(salt: int, payload: bytes) -> str:
    return hashlib.sha1(struct.pack("<q", salt) + payload).hexdigest()[:7]


def str16(text: str) -> bytes:
    return struct.pack("<H", len(text.encode())) + text.encode()


class LegacyNode:
    def __init__(self, callsign: str) -> None:
        self.callsign = callsign
        self.port = free_port()
        self.neighbour = f"{callsign}@udp:127.0.0.1:{self.port}"
        self._heard = Heard()
        self._chunks: dict[bytes, dict[int, bytes]] = {}
        self._listener = socket.socket(type=socket.SOCK_DGRAM)
        self._listener.bind(("127.0.0.1", self.port))
        self._listener.setblocking(False)

    def send_raw(self, port: int, *datagrams: bytes) -> None:
        """Legacy nodes send from a fresh port, and never read it."""
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in datagrams:
                sender.sendto(datagram, ("127.0.0.1", port))

    def send(self, port: int, destination: str, payload: bytes, salt: int) -> str:
        name = message_id(salt, payload)
        record = struct.pack("<BH7sq", 7, SALT | ORIGINATOR | LINK_SOURCE, name.encode(), salt)
        record += str16(destination) + str16(self.callsign) * 2
        record += struct.pack("<I", len(payload)) + payload
        chunks = [record[start : start + CHUNK] for start in range(0, len(record), CHUNK)]
        packets = (
            PACKET_HEADER.pack(name.encode(), index, len(chunks), len(chunk)) + chunk
            for index, chunk in enumerate(chunks)
        )
        self.send_raw(port, *packets)
        return name

    def heard(self) -> Heard:
        while True:
            try:
                self._read(self._listener.recv(65536))
            except BlockingIOError:
                return self._heard

    def _read(self, packet: bytes) -> None:
        name, index, count, length = PACKET_HEADER.unpack_from(packet)
        assert len(packet) == PACKET_HEADER.size + length <= 200, packet
        if count == 0:
            self._heard.probes += 1
            return
        chunks = self._chunks.setdefault(name, {})
        chunks[index] = packet[PACKET_HEADER.size :]
        if len(chunks) == count:
            self._heard.records.append(b"".join(chunks[index] for index in range(count)))
            del self._chunks[name]

    def close(self) -> None:
        self._listener.close()
