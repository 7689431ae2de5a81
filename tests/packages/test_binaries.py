"""Each package's binary, under qemu-user unless it is for this machine."""

import json
import random
import re
import socket
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlsplit

import pytest

from harness import PATIENCE, run, wait_for

QEMU = {"amd64": "qemu-x86_64", "arm64": "qemu-aarch64", "armhf": "qemu-arm"}
ELF = {"amd64": ("ELF64", "X86-64"), "arm64": ("ELF64", "AArch64"), "armhf": ("ELF32", "ARM")}

# Raspberry Pi OS names this module too. Here, a program that so much as tries it finds no host.
NSSWITCH = "hosts: mdns4_minimal [UNAVAIL=return NOTFOUND=return] files dns\n"


@pytest.fixture(params=QEMU)
def arch(request):
    return request.param


@pytest.fixture
def unpack(built, host, tmp_path):
    """Unpacks a package, and gives a command that runs its binary."""

    def unpack(arch):
        run(["dpkg-deb", "--extract", built(f"dapps_*_{arch}.deb"), tmp_path / arch])
        command = tmp_path / f"dapps-{arch}"
        emulator = "" if arch == host else QEMU[arch]
        command.write_text(f'#!/bin/sh\nexec {emulator} {tmp_path / arch}/usr/bin/dapps "$@"\n')
        command.chmod(0o755)
        return str(command)

    return unpack


@pytest.fixture
def names(net, tmp_path):
    """Gives one name an address in /etc/hosts, and another one in DNS."""

    def serve(in_hosts, in_dns):
        for name, text in [
            ("nsswitch.conf", NSSWITCH),
            ("hosts", f"127.0.0.2 {in_hosts}\n"),
            ("resolv.conf", "nameserver 127.0.0.1\n"),
        ]:
            (tmp_path / name).write_text(text)
            run(["mount", "--bind", tmp_path / name, f"/etc/{name}"])
            net.cleanup.callback(run, ["umount", f"/etc/{name}"])
        alone = ["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/#/"]
        net.spawn(["dnsmasq", *alone, f"--host-record={in_dns},127.0.0.3"], "dns").expect("started")

    return serve


def test_the_binary_is_static_suits_its_userland_and_fits_any_kernels_pages(arch, unpack, tmp_path):
    unpack(arch)
    elf = run(["readelf", "-hldW", tmp_path / arch / "usr/bin/dapps"]).stdout
    assert re.search(r"Class: +{}\n.*Machine:[^\n]* {}\n".format(*ELF[arch]), elf, re.DOTALL)
    assert "INTERP" not in elf
    assert "NEEDED" not in elf
    assert set(re.findall(r"LOAD .* (0x\w+)\n", elf)) == {"0x10000"}


def test_the_demo_delivers_everything(arch, unpack):
    story = run([unpack(arch), "demo", "--once"], timeout=300).stdout
    assert story.count("its app reads") == 3


@pytest.mark.parametrize(("name", "address"), [("tnc", "127.0.0.2"), ("tnc.test", "127.0.0.3")])
def test_names_resolve_without_the_systems_c_library(arch, unpack, names, net, name, address):
    names(in_hosts="tnc", in_dns="tnc.test")
    with socket.create_server((address, 8000)) as packet_node:
        packet_node.settimeout(PATIENCE)
        net.start("N0AAA-7", "--agw", f"{name}:8000", shell=unpack(arch))
        with packet_node.accept()[0] as link:
            link.settimeout(PATIENCE)
            assert link.recv(36), "the node sent no AGW frame"


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        body = json.dumps({"txAllowed": False, "reason": "a drill"}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def test_the_kill_switch_is_found_by_dns_and_stops_the_station(arch, unpack, names, net, tmp_path):
    node = net.start(shell=unpack(arch))
    polling = node.cli_json("tx", "status")["killSwitch"]
    if polling["isPlaceholder"]:
        pytest.skip("it was built with no kill-switch address")
    node.stop()

    def polled():
        status = node.cli("tx", "status").stdout
        return re.search("last (read|error)", status) and status

    url = urlsplit(polling["url"])
    names(in_hosts="unused", in_dns=url.hostname)
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subject = ["-subj", "/CN=publisher", "-addext", f"subjectAltName=DNS:{url.hostname}"]
    leaf = ["-addext", "basicConstraints=CA:FALSE", "-keyout", key, "-out", certificate]
    run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *leaf])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    # It stands where Debian keeps the authorities that the system trusts.
    run(["mount", "--bind", certificate, "/etc/ssl/certs/ca-certificates.crt"])
    net.cleanup.callback(run, ["umount", "/etc/ssl/certs/ca-certificates.crt"])
    with HTTPServer(("127.0.0.3", url.port or 443), Publisher) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        # The harness lowers a daemon's priority, but an emulated poll has only the usual 10 s.
        node.launcher = ["nice", "-n-10", "env", "-u", "SSL_CERT_FILE", "-u", "SSL_CERT_DIR"]
        try:
            node.start()
            status = wait_for(polled, "the first poll")
        finally:
            server.shutdown()
    assert "a drill" in status, status


@pytest.mark.parametrize(("writer", "reader"), [("amd64", "armhf"), ("armhf", "arm64")])
def test_a_store_moves_between_64_and_32_bits(unpack, net, writer, reader):
    large = random.Random(1).randbytes(3_000_000)
    node = net.start(shell=unpack(writer))
    node.cli("send", "chat@N0AAA-7", "for an app")
    node.cli("send", "files@N0AAA-7", stdin=large)
    node.cli("send", "files@N0BBB-7", "--ttl", "3000d", stdin=large[:50_000])
    node.admin("POST", "/Config", {"maxStoredBytes": 5 << 32, "authRequired": True})
    token = node.add_token("chat")
    node.cli("tx", "stop")
    node.process.kill()

    node.shell = unpack(reader)
    node.use_udp().start()
    assert (node.inbox("chat"), node.inbox("files")) == ([b"for an app"], [large])
    assert node.admin("GET", "/Config")["maxStoredBytes"] == 5 << 32
    assert node.http("GET", "/AppApi/inbound/chat", token=token).status == 200
    assert node.http("GET", "/AppApi/inbound/chat").status == 401
    assert not node.cli_json("tx", "status")["localAllowed"]

    far = net.daemon("N0BBB-7", shell=unpack(writer)).use_udp(node.udp_neighbour()).start()
    node.cli("neighbour", "add", far.udp_neighbour())
    node.cli("tx", "resume")
    assert wait_for(lambda: far.inbox("files"), "the waiting mail") == [large[:50_000]]


def test_lintian_finds_no_error(arch, built):
    run(["lintian", "--allow-root", built(f"dapps_*_{arch}.deb")], timeout=600)
