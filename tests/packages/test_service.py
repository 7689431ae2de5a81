"""The package for this machine, under a real systemd in a throwaway container."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness import run, wait_for

CLEAN = ["env", "-i", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root"]


class Machine:
    def __init__(self, root, init):
        self.root, self.init = root, init

    def command(self, script):
        return ["nsenter", "--target", str(self.init), "--all", *CLEAN, "sh", "-ec", script]

    def __call__(self, script, code=0):
        done = run(self.command(script), code=code, timeout=300)
        return done.stdout + done.stderr

    def unit(self, name):
        return self(f"systemctl show dapps --value --property {name}").strip()

    def go_on_air(self, config="/etc/dapps/dapps.toml"):
        self(f"""sed -i 's/^callsign = ""/callsign = "N0AAA-7"/' {config}""")
        self("systemctl restart dapps")


@pytest.fixture(params=os.environ["SUITES"].split())
def machine(request, net, work, built, host, tmp_path):
    root = tmp_path / "root"
    root.mkdir()
    run(["tar", "-xf", work / f"{request.param}.tar", "-C", root], timeout=300)
    run(["cp", built(f"dapps_*_{host}.deb"), root / "root/dapps.deb"])
    run(["cp", built(f"dapps-*-{host}.tar.gz"), root / "root/dapps.tar.gz"])
    alone = ["--private-network", "--register=no", "--link-journal=no"]
    if not Path("/run/systemd/system").exists():
        alone.append("--keep-unit")
    nspawn = net.spawn(
        ["systemd-nspawn", "--boot", "--console=passive", *alone, "-D", root], "boot"
    )
    children = Path(f"/proc/{nspawn.popen.pid}/task/{nspawn.popen.pid}/children")

    def booted():
        assert nspawn.running, nspawn.output
        for child in children.read_text().split():
            machine = Machine(root, int(child))
            ask = machine.command("[ -e /root/dapps.deb ] && systemctl is-system-running")
            if subprocess.run(ask, capture_output=True).stdout in (b"running\n", b"degraded\n"):
                return machine
        return None

    machine = wait_for(booted, "the container to boot", 300)
    yield machine
    os.kill(machine.init, signal.SIGKILL)


@pytest.fixture
def station(machine):
    machine("apt-get install -y /root/dapps.deb")
    machine.go_on_air()
    return machine


def test_a_first_installation_asks_for_a_callsign_and_then_runs_as_its_own_user(machine):
    assert "needs your callsign" in machine("apt-get install -y /root/dapps.deb")
    assert (machine.unit("UnitFileState"), machine.unit("ActiveState")) == ("enabled", "inactive")
    assert "sudo systemctl start dapps" in machine("dapps status", code=1)
    assert "dapps.toml line 4: callsign" in machine("dapps config check", code=78)

    machine("systemctl start dapps", code=1)
    assert (machine.unit("ExecMainStatus"), machine.unit("SubState")) == ("78", "failed")

    machine.go_on_air()
    assert "N0AAA-7 is healthy" in machine("dapps status")
    assert "valid" in machine("dapps config check")
    assert machine(f"stat -c %U /proc/{machine.unit('MainPID')}") == "dapps\n"
    assert "N0AAA-7" in machine('curl -fsSL -c /tmp/jar "$(dapps dashboard)"')
    assert "/Login" not in machine("journalctl -u dapps")
    for page in ["letters/", "file-transfer/", "node_modules/mqtt/dist/mqtt.min.js"]:
        assert "script" in machine(f"curl -fsSL 127.0.0.1:5000/apps/{page}")

    for command in ["status", "tx stop", "config show", "restore backup"]:
        assert "run this with sudo" in machine(f"runuser -u nobody dapps {command}", code=1)
    machine("runuser -u nobody cat /etc/dapps/dapps.toml", code=1)

    assert machine("systemd-analyze verify --man=no dapps.service") == ""
    exposure = re.search(r"level for .*: ([\d.]+)", machine("systemd-analyze security dapps"))
    print(exposure[0])
    assert float(exposure[1]) < 2


def test_the_confined_service_resolves_names_and_comes_back_from_a_crash(station):
    station("echo 127.0.0.2 far >>/etc/hosts")
    far = "--callsign N0BBB-7 --data-dir /root/far --http 0 --mqtt 0 --udp 127.0.0.2:1880"
    station(f"systemd-run dapps run {far} --set udp_accept_unknown=true")
    station("dapps neighbour add N0BBB-7@udp:far:1880; dapps send chat@N0BBB-7 hello")
    wait_for(lambda: "1 forwarded" in station("dapps status"), "the mail to leave")

    station("systemctl kill --signal KILL dapps")
    wait_for(lambda: station.unit("NRestarts") == "1", "a restart")
    wait_for(lambda: station.unit("ActiveState") == "active", "the node")
    assert "N0BBB-7" in station("dapps neighbour list")


def test_root_can_back_up_and_restore_the_services_store(station):
    station("dapps send chat@N0AAA-7 kept; dapps backup /root/copy; systemctl stop dapps")
    station("ln -s /etc/passwd /var/lib/dapps/store.restoring")
    assert "is a link" in station("dapps restore /root/copy", code=78)
    station("rm /var/lib/dapps/store.restoring")

    assert "Restored into /var/lib/dapps" in station("dapps restore /root/copy")
    assert station("find /var/lib/dapps ! -user dapps") == ""
    station("systemctl start dapps")
    assert "stopped" in station("dapps tx status")
    assert station("dapps recv chat --once 2>/dev/null") == "kept"


def test_upgrading_removing_and_purging_keep_the_mail_and_the_tx_stop(station):
    station("dapps send chat@N0AAA-7 kept; dapps tx stop")
    station("cd /root; dpkg-deb -R dapps.deb next; sed -i '/^Version/s/$/.1/' next/DEBIAN/control")
    station("cd /root; dpkg-deb -Znone -b next next.deb")
    before = station.unit("MainPID")
    station("apt-get install -y /root/next.deb")
    assert station.unit("MainPID") not in (before, "0")
    assert "1 for apps" in station("dapps status")

    station("systemctl stop dapps")
    assert "is not running" in station("dpkg -i /root/next.deb")
    assert station.unit("ActiveState") == "inactive"

    station("systemctl start dapps; apt-get remove -y dapps")
    assert station.unit("ActiveState") == "inactive"
    assert "/var/lib/dapps is kept" in station("apt-get purge -y dapps")
    assert station("find /etc/dapps* /etc/systemd /usr -name 'dapps*' 2>/dev/null || :") == ""

    station("apt-get install -y /root/dapps.deb")
    station.go_on_air()
    assert "stopped" in station("dapps tx status")
    assert station("dapps recv chat --once 2>/dev/null") == "kept"


def test_the_archive_installs_as_the_manual_says(machine):
    manual = (Path(__file__).parents[2] / "docs/install.md").read_text()
    steps = re.search(r"```sh\n(sudo tar .*?)```", manual, re.DOTALL)[1]
    machine("cd /root\n" + re.sub(r"dapps-\S+gz", "dapps.tar.gz", steps).replace("sudo ", ""))
    machine.go_on_air()
    assert "N0AAA-7 is healthy" in machine("dapps status")
    assert "mqtt" in machine("curl -fsSL 127.0.0.1:5000/apps/letters/")
