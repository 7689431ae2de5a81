"""What `cargo install --locked --git` gives."""

import pytest

from harness import SHELLS


@pytest.mark.parametrize("name", SHELLS)
def test_an_installed_daemon_serves_its_dashboard_and_delivers_mail(net, work, name):
    node = net.start(shell=str(work / "installed/bin" / name))
    assert "N0AAA-7" in node.http("GET", "/", token=node.admin_token).text
    node.cli("send", "chat@N0AAA-7", "hello")
    assert node.cli("recv", "chat", "--once").stdout == "hello"
    node.stop()
