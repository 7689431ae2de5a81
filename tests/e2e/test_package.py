"""A package made of the debug binary. Nothing is installed; tests/packages tries real ones."""

import gzip
import json
import re
import socket
import tarfile
import urllib.request

import pytest

from harness import PATIENCE, ROOT, binary, run

BUILD = ROOT / "shell-common/packaging/build"
CONFIG = (ROOT / "shell-common/packaging/dapps.toml").read_text()
OFFERED = re.findall(r"^#((\w+) = .*)", CONFIG, re.MULTILINE)

pytestmark = pytest.mark.xdist_group("package")


@pytest.fixture(scope="module")
def arch():
    return run(["dpkg", "--print-architecture"]).stdout.strip()


@pytest.fixture(scope="module")
def out(tmp_path_factory, arch):
    out = tmp_path_factory.mktemp("packages")
    run(["strip", "-o", out / "stripped", binary("dapps")])
    built = run([BUILD, "--binary", out / "stripped", "--out", out, arch], timeout=250)
    (out / "stderr").write_text(built.stderr)
    run(["dpkg-deb", "--raw-extract", *out.glob("*.deb"), out / "tree"])
    return out


@pytest.fixture
def tree(out):
    return out / "tree"


def test_a_build_with_no_kill_switch_address_warns(out):
    assert "WARNING: NO KILL-SWITCH ADDRESS" in (out / "stderr").read_text()


def test_the_build_refuses_what_it_cannot_do_before_it_compiles():
    assert "not an architecture" in run([BUILD, "armv6"], code=2).stderr
    assert "one architecture" in run([BUILD, "--binary", binary("dapps")], code=2).stderr
    plain = {"DAPPS_KILL_SWITCH_URL": "http://localhost/tx.json"}
    assert "https://" in run([BUILD], env=plain, code=2).stderr


def test_the_package_is_roots_and_owns_no_mail_for_dpkg_to_delete(out, tree, arch):
    [deb] = out.glob("*.deb")
    assert run(["dpkg-deb", "--field", deb, "Architecture"]).stdout.strip() == arch
    listing = run(["dpkg-deb", "--contents", deb]).stdout
    assert {line.split()[1] for line in listing.splitlines()} == {"root/root"}
    assert "./var/" not in listing
    assert (tree / "DEBIAN/conffiles").read_text() == "/etc/dapps/dapps.toml\n"
    for script in ["preinst", "postinst", "prerm", "postrm"]:
        run(["sh", "-n", tree / "DEBIAN" / script])


def test_the_unit_has_its_own_user_and_does_not_restart_on_bad_settings(tree):
    lines = (tree / "lib/systemd/system/dapps.service").read_text().splitlines()
    wanted = {"User=dapps", "ProtectSystem=strict", "RestartPreventExitStatus=78", "Type=notify"}
    assert wanted <= set(lines)


def test_the_archive_has_the_same_binary_and_points_at_usr_local(out, tree):
    with tarfile.open(*out.glob("*.tar.gz")) as archive:
        files = {
            it.name.split("/", 1)[1]: archive.extractfile(it).read()
            for it in archive
            if it.isfile()
        }
    assert files["bin/dapps"] == (tree / "usr/bin/dapps").read_bytes()
    assert b"ExecStart=/usr/local/bin/dapps run" in files["lib/systemd/system/dapps.service"]
    assert b'apps_dir = "/usr/local/share/dapps/examples"' in files["etc/dapps/dapps.toml"]


def test_the_package_specifies_the_encoding_and_holds_its_libraries_licences(tree):
    doc = tree / "usr/share/doc/dapps"
    links = re.findall(r"\]\((\.\./[^)]+)\)", (doc / "docs/compact.md").read_text())
    assert any("dictionary" in link for link in links)
    assert [link for link in links if not (doc / "docs" / link).is_file()] == []
    licences = gzip.decompress((doc / "crate-licences.gz").read_bytes()).decode()
    assert re.search(r"^redb [\d.]+: MIT OR Apache-2.0$", licences, re.MULTILINE)
    assert "Permission is hereby granted" in licences


def test_the_man_page_has_every_command_and_flag_that_the_shell_completes(tree):
    page = gzip.decompress((tree / "usr/share/man/man1/dapps.1.gz").read_bytes()).decode()
    page = page.replace("\\-", "-").replace("\\&", "")
    script = (tree / "usr/share/bash-completion/completions/dapps").read_text()
    words = {word for line in re.findall(r'opts="(.+)"', script) for word in line.split()}
    assert {"--ttl", "reset-admin-password", "revoke"} <= words
    shells = {"bash", "zsh", "fish", "elvish", "powershell"}
    undocumented = {word for word in words - shells if word not in page}
    assert undocumented <= {"help", "--help", "-h"}


def test_the_node_serves_the_packaged_apps_with_all_that_they_load(net, tree):
    node = net.start(apps_dir=str(tree / "usr/share/dapps/examples"))

    def fetch(path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{node.url}/apps/{path}", timeout=PATIENCE) as reply:
            return reply.read().decode()

    for app in ["letters", "file-transfer"]:
        parts = re.findall(r'(?:src|href)="([^"]+\.(?:js|css))"', fetch(f"{app}/"))
        assert "../web/slot.js" in parts
        for part in parts:
            assert fetch(part[3:] if part.startswith("../") else f"{app}/{part}")
    mqtt_js = re.search(r'MQTT_LOCAL = "\.\./(.*)"', fetch("web/slot.js"))[1]
    assert len(fetch(mqtt_js)) > 100_000


@pytest.fixture
def settings(tmp_path):
    """What the packaged file gives with a callsign, and with some of its lines uncommented."""

    def show(*lines):
        text = CONFIG.replace('callsign = ""', 'callsign = "N0AAA-7"')
        for line in lines:
            text = text.replace(f"\n#{line}", f"\n{line}")
        (tmp_path / "dapps.toml").write_text(text)
        place = ["--config", tmp_path / "dapps.toml", "--data-dir", tmp_path]
        return json.loads(run([binary("dapps"), "config", "show", "--json", *place]).stdout)

    return show


def test_the_settings_file_offers_every_setting_once(settings):
    in_force = ["callsign", "apps_dir", "data_dir"]
    assert sorted(in_force + [name for _, name in OFFERED]) == sorted(settings())


def test_each_line_of_the_settings_file_is_the_default_or_a_working_example(settings):
    defaults = settings()
    neighbours = next(line for line, name in OFFERED if name == "neighbours")
    for line, name in OFFERED:
        value = (settings(line, neighbours) if name == "routes" else settings(line))[name]
        assert (value != defaults[name]) == line.endswith("# example"), line
    assert settings(*(line for line, _ in OFFERED))["node_bearer"] == "agw"


def test_the_untouched_settings_file_points_at_its_callsign_line(tmp_path):
    flags = ["--config", ROOT / "shell-common/packaging/dapps.toml", "--data-dir", tmp_path]
    assert "line 4: callsign" in run([binary("dapps"), "run", *flags], code=78).stderr


def test_the_node_tells_systemd_once_commands_can_find_it(net, tmp_path):
    node = net.daemon()
    name = f"dapps-test-{node.http_port}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(PATIENCE)
        net.spawn(node.run_command(), "node", env={"NOTIFY_SOCKET": f"@{name}"})
        assert systemd.recv(100) == b"READY=1"
    assert "is healthy" in node.cli("status").stdout


def test_a_backup_never_takes_the_place_of_a_link_or_a_folder(node, tmp_path):
    (tmp_path / "link").symlink_to("elsewhere")
    for name in ["link", "."]:
        assert "plain file" in node.cli("backup", tmp_path / name, code=2).stderr
    assert (tmp_path / "link").is_symlink()


def test_a_filter_is_refused_where_it_would_be_passed_over(node):
    assert "--filter" in node.cli("queue", "retry", "--filter", "N0BBB", code=2).stderr
