"""Loopback ports that no other test will take."""

import random
import socket

# Below the kernel's ephemeral range, so no outgoing connection takes one during a restart.
# Chromium refuses 10080. They are even, since a node serves apps on the port after its own.
PORTS = range(10082, 30000, 2)

_claims: list[socket.socket] = []


def free_port() -> int:
    """A port that is free for TCP and UDP, and is this process's until it exits."""
    for port in random.SystemRandom().sample(PORTS, 200):
        claim = socket.socket(socket.AF_UNIX)
        try:
            # An abstract socket is a machine-wide lock that leaves nothing behind.
            claim.bind(f"\0dapps-test-port-{port}")
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        return port
    raise AssertionError(f"no free port in {PORTS}")
