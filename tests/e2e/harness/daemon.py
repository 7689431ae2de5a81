"""Daemons under test, and everything that one test has started."""

import base64
import contextlib
import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import rest
from .app import App
from .ports import free_port
from .process import ROOT, Command, Process, binary, run
from .rig import Rig
from .waiting import wait_for


class Daemon:
    """One station. Its ports and data directory stay the same across restarts."""

    def __init__(self, network: "Network", shell: str, callsign: str, flags: list[str]) -> None:
        self.network = network
        self.shell = shell
        self.callsign = callsign
        self.flags = flags
        self.data_dir = network.directory / callsign
        self.http_port, self.mqtt_port, self.udp_port = free_port(), free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        # Words that go before the command that runs it.
        self.launcher: Command = []
        self.process: Process

    def command(self, *words: str | int | Path) -> Command:
        return [binary(self.shell), *words, "--data-dir", self.data_dir]

    def run_command(self) -> Command:
        listen = ["--http", f"127.0.0.1:{self.http_port}", "--mqtt", f"127.0.0.1:{self.mqtt_port}"]
        command = self.command("run", "--callsign", self.callsign, *listen, *self.flags)
        return [*self.launcher, *command]

    def start(self) -> "Daemon":
        # A modem that is starved of CPU garbles its audio, so busy daemons give way to the rigs.
        self.process = self.network.spawn(["nice", *self.run_command()], name=self.callsign)
        self.process.expect("Dashboard")
        return self

    def stop(self) -> None:
        assert self.process.stop() == 0, self.process.output

    def restart(self) -> None:
        self.stop()
        self.start()

    def use_udp(self, *neighbours: str) -> "Daemon":
        self.flags += ["--udp", f"127.0.0.1:{self.udp_port}"]
        for neighbour in neighbours:
            self.flags += ["--neighbour", neighbour]
        return self

    def udp_neighbour(self) -> str:
        """This station, as another's `--neighbour`."""
        return f"{self.callsign}@udp:127.0.0.1:{self.udp_port}"

    def cli(
        self, *words: str | int | Path, stdin: bytes = b"", code: int = 0
    ) -> subprocess.CompletedProcess[str]:
        return run(self.command(*words), stdin=stdin, code=code)

    def cli_json(self, *words: str | int | Path) -> Any:
        return json.loads(self.cli(*words, "--json").stdout)

    def http(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        token: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> rest.Response:
        bearer = {"Authorization": f"Bearer {token}"} if token else {}
        return rest.request(self.http_port, method, path, body, {**bearer, **(headers or {})})

    @property
    def admin_token(self) -> str:
        return (self.data_dir / "admin-token").read_text().strip()

    def admin(self, method: str, path: str, body: Any = None) -> Any:
        """A request by the operator that must succeed; returns its JSON."""
        reply = self.http(method, path, body, token=self.admin_token)
        assert reply.status in (200, 204), f"{method} {path}: {reply.status} {reply.text}"
        return reply.json() if reply.text else None

    def status(self) -> Any:
        return self.admin("GET", "/Status")

    def add_token(self, app: str) -> str:
        return str(self.admin("POST", "/AppTokens", {"app": app, "replace": False})["token"])

    def submit(self, address: str, payload: bytes, **more: object) -> str:
        """Send to `app@CALL` over REST; returns the id."""
        app, callsign = address.rsplit("@", 1)
        body = {"app": app, "destCallsign": callsign, "payload": base64.b64encode(payload).decode()}
        return str(self.admin("POST", "/AppApi/outbound", {**body, **more})["id"])

    def inbox(self, app: str) -> list[bytes]:
        """The payloads that wait for an app's ack, oldest first."""
        rows = self.admin("GET", f"/AppApi/inbound/{app}")
        return [base64.b64decode(row["payload"]) for row in rows]

    def wait_until_healthy(self) -> None:
        wait_for(lambda: self.http("GET", "/Health").status == 200, f"{self.callsign}'s health")

    def wait_until_sent(self, timeout: float = 60) -> None:
        what = f"{self.callsign}'s outbound queue to empty"
        wait_for(lambda: self.status()["pendingOutboundCount"] == 0, what, timeout)

    def connect(self, *, websocket: bool = False, **options: Any) -> App:
        """A new MQTT client; `options` are those of `App`."""
        if websocket:
            options.setdefault("websocket_headers", {})
        port = self.http_port if "websocket_headers" in options else self.mqtt_port
        return self.network.connect(port, **options)

    def listen(self, app: str, **options: Any) -> App:
        return self.connect(**options).subscribe(f"dapps/in/{app}")


class Network:
    """Starts what a test needs, and stops it all afterwards."""

    def __init__(self, directory: Path, shell: str) -> None:
        self.directory = directory
        self.shell = shell
        self.cleanup = contextlib.ExitStack()

    def spawn(self, command: Command, name: str, env: Mapping[str, str] | None = None) -> Process:
        """Run a program in the background. Its log is shown if the test fails."""
        process = Process(command, self.directory / f"{name}.log", env)
        self.cleanup.callback(process.stop)
        return process

    def connect(self, port: int, **options: Any) -> App:
        app = App(port, **options)
        self.cleanup.callback(app.close)
        return app

    def daemon(
        self, callsign: str = "N0AAA-7", *flags: str, shell: str | None = None, **settings: object
    ) -> Daemon:
        """A station that is not started yet. Each keyword becomes a `--set`."""
        words = list(flags)
        for name, value in settings.items():
            words += ["--set", f"{name}={json.dumps(value) if isinstance(value, bool) else value}"]
        return Daemon(self, shell or self.shell, callsign, words)

    def start(self, callsign: str = "N0AAA-7", *flags: str, **settings: Any) -> Daemon:
        return self.daemon(callsign, *flags, **settings).start()

    def udp_station(self, callsign: str, *neighbours: str, **settings: Any) -> Daemon:
        return self.daemon(callsign, **settings).use_udp(*neighbours).start()

    def udp_mesh(self, *callsigns: str, **settings: Any) -> list[Daemon]:
        """Running stations that are all each other's UDP neighbours."""
        daemons = [self.daemon(callsign, **settings) for callsign in callsigns]
        for daemon in daemons:
            daemon.use_udp(*(other.udp_neighbour() for other in daemons if other is not daemon))
        return [daemon.start() for daemon in daemons]

    def introduced_udp_pair(self, **settings: Any) -> list[Daemon]:
        """N0AAA-7 knows that N0BBB-7 acknowledges, so a slow answer cannot count as none."""
        west, east = self.udp_mesh("N0AAA-7", "N0BBB-7", **settings)
        east.submit("hello@N0AAA-7", b"hello")
        east.wait_until_sent()
        return [west, east]

    def rig(
        self,
        *flags: str,
        stations: int = 2,
        baud: int = 9600,
        ports: list[int] | None = None,
        name: str = "rig",
    ) -> Rig:
        ports = ports or [free_port() for _ in range(stations)]
        directory = self.directory / name
        options: Command = ["--stations", len(ports), "--baud", baud, "--agw-ports", *ports]
        command = [sys.executable, ROOT / "tests/radio-rig", "--dir", directory, *options, *flags]
        return Rig(self.spawn(command, name=name), directory, ports, baud)

    def radio_pair(self, rig: Rig, second_shell: str) -> list[Daemon]:
        """N0AAA-7 and N0BBB-7, neighbours on the rig's first two modems, and ready to call."""
        pair = [
            self.start("N0AAA-7", *rig.flags(0), "--neighbour", "N0BBB-7"),
            self.start("N0BBB-7", *rig.flags(1), "--neighbour", "N0AAA-7", shell=second_shell),
        ]
        for daemon in pair:
            daemon.wait_until_healthy()
        return pair
