"""A stand-in for an RHPv2 packet node. Its clients share one perfect radio port."""

import itertools
import json
import socketserver
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

Message = dict[str, Any]

INVALID_HANDLE, UNKNOWN_TYPE, UNAUTHORISED, NO_ROUTE = 3, 2, 14, 15
CONNECTED = 2


@dataclass
class Socket:
    client: "Client"
    mode: str
    local: str = ""
    listening: bool = False
    far_end: int | None = None


class Client(socketserver.StreamRequestHandler):
    server: "RhpServer"
    disable_nagle_algorithm = True
    logged_in = False

    def handle(self) -> None:
        with suppress(ConnectionError):
            while header := self.rfile.read(2):
                request = json.loads(self.rfile.read(int.from_bytes(header, "big")).decode("ascii"))
                with self.server.lock:
                    self.server.serve(self, request)
        with self.server.lock:
            for handle in [key for key, it in self.server.sockets.items() if it.client is self]:
                self.server.drop(handle)

    def write(self, text: str) -> None:
        data = text.encode()
        with suppress(OSError):
            self.wfile.write(len(data).to_bytes(2, "big") + data)

    def tell(self, kind: str, **fields: object) -> None:
        self.write(json.dumps({"type": kind, **fields}, ensure_ascii=False))

    def reply(self, request: Message, code: int = 0, **fields: object) -> None:
        self.tell(f"{request['type']}Reply", id=request["id"], errCode=code, **fields)


class RhpServer(socketserver.ThreadingTCPServer):
    """`make` is `xrouter` or `pdn`."""

    daemon_threads = True

    def __init__(self, make: str, password: str) -> None:
        super().__init__(("127.0.0.1", 0), Client)
        self.make = make
        self.password = password
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.lock = threading.Lock()
        self.sockets: dict[int, Socket] = {}
        self.requests: list[Message] = []
        self.handles = itertools.count(1)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def serve(self, client: Client, request: Message) -> None:
        self.requests.append(request)
        kind = request["type"]
        if kind == "auth":
            client.logged_in = request["pass"] == self.password
        if not client.logged_in:
            client.tell("authReply", id=request["id"], errCode=UNAUTHORISED)
        elif kind == "auth":
            client.reply(request)
        elif kind == "socket":
            client.reply(request, handle=self.add(Socket(client, request["mode"])))
        elif kind == "open":
            self.call(client, request)
        elif "handle" not in request:
            client.reply(request, UNKNOWN_TYPE)
        elif request["handle"] in self.sockets:
            self.use(self.sockets[request["handle"]], request)
        else:
            client.reply(request, INVALID_HANDLE)

    def use(self, own: Socket, request: Message) -> None:
        match request["type"]:
            case "bind":
                own.local = request["local"]
                if self.make == "xrouter":
                    own.client.write(f'{{"type": "bind", "id": {request["id"]}, "errCode": 0, Ok}}')
                    return
            case "status":
                flags = CONNECTED if own.far_end else 0
                own.client.tell("status", handle=request["handle"], flags=flags)
                return
            case "listen":
                own.listening = True
            case "send" if own.far_end:
                far = self.sockets[own.far_end].client
                far.tell("recv", handle=own.far_end, data=request["data"])
            case "sendto":
                for handle, ear in self.sockets.items():
                    if (ear.mode, ear.local) == ("dgram", request["remote"]):
                        heard = {"remote": own.local, "port": "1", "data": request["data"]}
                        ear.client.tell("recv", handle=handle, **heard)
            case "close":
                self.drop(request["handle"])
        own.client.reply(request)

    def call(self, client: Client, request: Message) -> None:
        listeners = {it.local: key for key, it in self.sockets.items() if it.listening}
        listener = listeners.get(request["remote"])
        if listener is None and self.make == "pdn":
            client.reply(request, NO_ROUTE)
            return
        handle = self.add(Socket(client, "stream"))
        if self.make == "xrouter":
            client.reply(request, handle=handle)
        client.tell("status", handle=handle, flags=CONNECTED if listener else 0)
        if self.make == "pdn":
            client.reply(request, handle=handle)
        if listener is None:
            client.tell("close", handle=handle)
            return
        callee = self.sockets[listener].client
        child = self.sockets[handle].far_end = self.add(Socket(callee, "stream", far_end=handle))
        callee.tell("accept", handle=listener, child=child, remote=request["local"], port="1")

    def add(self, new: Socket) -> int:
        handle = next(self.handles)
        self.sockets[handle] = new
        return handle

    def drop(self, handle: int) -> None:
        if far_end := self.sockets.pop(handle).far_end:
            self.sockets[far_end].far_end = None
            self.sockets[far_end].client.tell("close", handle=far_end)
