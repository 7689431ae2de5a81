"""Real processes for the end-to-end tests: daemons, apps and modems, all on loopback."""

from .app import App, Mail, Refused
from .daemon import Daemon, Network
from .ports import free_port
from .process import ROOT, SHELLS, Process, binary, run
from .rest import Response
from .rig import Rig
from .waiting import PATIENCE, wait_for

__all__ = [
    "PATIENCE",
    "ROOT",
    "SHELLS",
    "App",
    "Daemon",
    "Mail",
    "Network",
    "Process",
    "Refused",
    "Response",
    "Rig",
    "binary",
    "free_port",
    "run",
    "wait_for",
]
