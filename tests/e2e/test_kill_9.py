"""Three daemons in a line, under traffic, killed at random. `KILL_ROUNDS=200` is the long run."""

import base64
import contextlib
import http.client
import itertools
import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import App, wait_for

ROUNDS = int(os.environ.get("KILL_ROUNDS", "12"))
SEED = int(os.environ.get("KILL_SEED", "1"))
DOWN = (OSError, http.client.HTTPException)


class Traffic:
    def __init__(self, daemons):
        self.daemons = daemons
        self.sending, self.reading = threading.Event(), threading.Event()
        self.offered, self.accepted, self.delivered, self.confirmed = set(), set(), set(), set()

    def letters(self, name):
        """Mail for any station, a tenth of it long enough to be split."""
        chance = random.Random(f"{SEED} {name}")
        for number in itertools.count():
            if not self.sending.is_set():
                return
            filling = chance.randbytes(9000 if chance.random() < 0.1 else 40)
            letter = chance.choice(self.daemons).callsign, f"{name} {number} ".encode() + filling
            self.offered.add(letter)
            yield letter
            time.sleep(0.1)

    def send_by_rest(self, daemon):
        for callsign, payload in self.letters(f"rest {daemon.callsign}"):
            with contextlib.suppress(*DOWN):
                daemon.submit(f"chat@{callsign}", payload)
                self.accepted.add((callsign, payload))

    def send_by_mqtt(self, daemon):
        app = None
        for callsign, payload in self.letters(f"mqtt {daemon.callsign}"):
            try:
                app = app or App(daemon.mqtt_port)
                app.publish(f"dapps/out/chat/{callsign}", payload)
                self.accepted.add((callsign, payload))
            except OSError:
                app = app and app.close()
        if app:
            app.close()

    def read(self, daemon):
        while self.reading.is_set():
            with contextlib.suppress(*DOWN):
                self.empty_inbox(daemon)
            time.sleep(0.1)

    def empty_inbox(self, daemon):
        rows = daemon.admin("GET", "/AppApi/inbound/chat")
        letters = [(daemon.callsign, base64.b64decode(row["payload"])) for row in rows]
        assert max(Counter(letters).values(), default=1) == 1, "the inbox holds a second copy"
        for row, letter in zip(rows, letters, strict=True):
            assert letter in self.offered, "damaged, or at the wrong station"
            assert letter not in self.confirmed, "delivered again after a confirmed ack"
            self.delivered.add(letter)
            daemon.admin("POST", f"/AppApi/inbound/chat/{row['id']}/ack")
            self.confirmed.add(letter)


def in_a_line(net, other_shell):
    west, east = net.daemon("N0AAA-7"), net.daemon("N0CCC-7")
    relay = net.daemon("N0BBB-7", shell=other_shell)
    relay.use_udp(west.udp_neighbour(), east.udp_neighbour())
    for end in (west, east):
        end.use_udp(relay.udp_neighbour()).flags += ["--route", f"*={relay.callsign}"]
    return [daemon.start() for daemon in (west, relay, east)]


def kill_some(net, daemons, chance):
    victims = chance.sample(daemons, chance.choice([1, 1, 2, 3]))
    for daemon in victims:
        assert daemon.process.running
        daemon.process.kill()
    for daemon in victims:
        if chance.random() < 0.3:
            # Again, while it is repairing its store.
            starting = net.spawn(daemon.run_command(), name=daemon.callsign)
            time.sleep(chance.uniform(0, 0.1))
            starting.kill()
        daemon.start()
    return len(victims)


@pytest.mark.slow
@pytest.mark.timeout(600 + 40 * ROUNDS)
def test_nothing_acknowledged_is_lost_and_nothing_acked_comes_again(net, other_shell):
    daemons, chance, kills = in_a_line(net, other_shell), random.Random(SEED), 0
    traffic = Traffic(daemons)
    traffic.sending.set()
    traffic.reading.set()
    with ThreadPoolExecutor(9) as pool:
        senders = (traffic.send_by_rest, traffic.send_by_mqtt)
        sending = [pool.submit(job, daemon) for job in senders for daemon in daemons]
        reading = [pool.submit(traffic.read, daemon) for daemon in daemons]
        try:
            for _ in range(ROUNDS):
                time.sleep(chance.uniform(0, 1.5))
                kills += kill_some(net, daemons, chance)
            traffic.sending.clear()
            for job in sending:
                job.result()
            during = len(traffic.delivered)
            west, relay, east = daemons
            for daemon in (west, east, relay):
                daemon.wait_until_sent(300)
            # Unlike the counts, this includes a message whose join is still being stored.
            wait_for(
                lambda: (
                    any(job.done() for job in reading)
                    or not any(it.status()["storedBytes"] for it in daemons)
                ),
                "every station to empty",
            )
        finally:
            traffic.sending.clear()
            traffic.reading.clear()
        for job in reading:
            job.result()

    for daemon in daemons:
        traffic.empty_inbox(daemon)
        assert daemon.status()["recentlyDropped"] == []
    lost = traffic.accepted - traffic.delivered
    assert [(callsign, payload[:20]) for callsign, payload in lost] == []
    assert len(traffic.accepted) > ROUNDS
    print(f"{kills} kills, {len(traffic.accepted)} accepted, {during} delivered among the kills")
