"""Settings, neighbours and queues over HTTP and from the command line; backing up."""

import socket
import threading

from harness import free_port, run, wait_for


def refusal(node, method, path, body=None):
    reply = node.http(method, path, body, token=node.admin_token)
    return reply.status, reply.text


def test_settings_are_saved_checked_and_outranked(net):
    node = net.start(compression_enabled=False)
    changes = {"SessionTailSeconds": "5m", "baud": 9600, "rhpPass": "sesame", "unknown": 1}
    assert node.admin("POST", "/Config", changes) == {"restartNeededFor": []}
    node.admin("POST", "/Config", node.admin("GET", "/Config"))
    for change, cause in [
        ({"baud": 300, "airtimeLimitPercent": 0}, "from 1 to 100"),
        ({"compressionEnabled": True}, "is set by --set"),
        ({"appsDir": "/"}, "only by a flag"),
        ({"txEnabled": False}, "/TxControl/stop"),
    ]:
        status, text = refusal(node, "POST", "/Config", change)
        assert status == 400
        assert cause in text
    show = ("config", "show", "--callsign", node.callsign)
    assert node.cli_json(*show)["baud"] == 9600
    assert "sesame" not in str([node.admin("GET", path) for path in ("/Config", "/Config/stored")])
    node.stop()
    assert node.cli_json(*show)["baud"] == 9600

    node.flags += ["--set", "baud=300"]
    config = node.start().admin("GET", "/Config")
    assert (config["baud"], config["sessionTailSeconds"], config["txEnabled"]) == (300, 300, True)
    node.cli("tx", "stop")
    node.admin("POST", "/Config", {**config, "sessionTailSeconds": None})
    config = node.admin("GET", "/Config")
    assert (config["sessionTailSeconds"], config["txEnabled"]) == (120, False)


def test_a_saved_port_that_has_been_taken_is_named_and_the_node_starts(node):
    port = free_port()
    node.admin("POST", "/Config", {"udpListenHost": "127.0.0.1", "udpListenPort": port})
    node.stop()
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", port))
        assert "the saved udp_listen_port is not in use" in node.start().cli("status").stdout
        node.admin("POST", "/Config", {"udpListenPort": free_port()})
        assert not [line for line in node.status()["warnings"] if "udp_listen" in line]


def test_neighbours_come_and_go_without_a_restart_and_outlast_one(net):
    far = net.udp_station("N0BBB-7", udp_accept_unknown=True)
    node = net.start("N0AAA-7", "--neighbour", "N0PIN-7")
    node.submit("chat@N0BBB-7", b"Road open")
    node.cli("neighbour", "add", far.udp_neighbour())
    assert wait_for(lambda: far.inbox("chat"), "mail") == [b"Road open"]

    steps = ["--step", "C N0CCC|Connected", "--step", "DAPPS|DAPPSv1>"]
    node.cli("neighbour", "add", "n0ccc-7@2", "--via", "N0HIL", *steps)
    node.admin("POST", "/Neighbours", {"Callsign": "N0OLD", "bearerPort": 0})
    node.admin("POST", "/RouteHints", {"destination": "N0DDD", "nextHop": "N0CCC-7"})
    node.restart()
    rows = {row["callsign"]: row for row in node.cli_json("neighbour", "list")}
    expected = {"port": 2, "connectVia": "N0HIL", "connectScriptStepCount": 2, "pinnedBy": None}
    assert expected.items() <= rows["N0CCC-7"].items()
    assert rows["N0OLD"]["port"] == 1
    assert "by a script of 2 steps" in node.cli("neighbour", "list").stdout
    assert "to N0CCC-7, because" in node.cli("status", "--route", "n0ddd-1").stdout

    assert "is set by --neighbour" in node.cli("neighbour", "remove", "N0PIN-7", code=1).stderr
    assert "this station itself" in node.cli("neighbour", "add", "N0AAA-7", code=1).stderr
    node.cli("neighbour", "remove", "N0CCC-7")
    assert node.cli_json("status", "--route", "N0DDD-1")["nextHop"] is None
    assert refusal(node, "DELETE", "/Neighbours/N0CCC-7")[0] == 404


def test_channels_added_while_running_find_a_station(net):
    west, east = net.udp_station("N0AAA-7"), net.udp_station("N0BBB-7")
    channel = {"bearer": "udp", "channelKey": f"239.255.42.7:{free_port()}", "costHint": 0}
    for node in (west, east):
        node.admin("POST", "/DiscoveryChannels", channel)
    [row] = west.admin("GET", "/DiscoveryChannels")
    assert (row["linkClass"], row["costHint"]) == ("LanMulticast", 8)
    solicit = f"/DiscoveryChannels/{row['id']}/solicit"
    west.admin("POST", solicit, {})
    [heard] = wait_for(lambda: west.admin("GET", "/DiscoveredPeers"), "a beacon")
    assert heard["callsign"] == "N0BBB-7"

    west.admin("POST", "/DiscoveryChannels", {**channel, "enabled": False})
    assert refusal(west, "POST", solicit, {})[0] == 400
    west.admin("DELETE", f"/DiscoveryChannels/{row['id']}")
    assert refusal(west, "POST", solicit, {})[0] == 404


def test_an_opt_out_is_kept_for_its_own_kind_of_sweep(net):
    node = net.start("N0AAA-7", "--neighbour", "N0BBB-7")
    node.admin("POST", "/polls/n0bbb-7/optout", {"optOut": True})
    node.restart()
    assert [row["optOut"] for row in node.admin("GET", "/Polls")] == [True]
    assert not any(row["optOut"] for row in node.admin("GET", "/Probes"))
    node.admin("DELETE", "/Polls/N0BBB-7")
    assert refusal(node, "DELETE", "/Polls/N0BBB-7")[0] == 404


def test_the_queue_is_listed_read_and_dropped(node):
    mail = {"destination": "chat@N0BBB-7", "textPayload": "Road \x1b[2J open", "ttl": "1h"}
    sent = node.admin("POST", "/Message/message", mail)["id"]
    own = node.submit("files@N0AAA-7", "é".encode() * 2047 + "aé".encode())
    queues = node.admin("GET", "/Events/queue")
    assert (queues["totalMessages"], queues["outbound"][0]["ttl"]) == (2, 3600)
    assert queues["localInbox"][0]["sourceCallsign"] == "N0AAA-7"
    preview = node.admin("GET", f"/Events/payload/{own}")
    assert (preview["truncated"], preview["byteLength"], preview["text"][-1]) == (True, 4097, "a")

    listing = node.cli("queue", "--filter", "n0bbb").stdout
    assert "no route to N0BBB-7" in listing
    assert own not in listing
    assert r"Road \u{1b}[2J open" in node.cli("queue", "show", sent).stdout
    node.cli("queue", "retry", sent)
    node.cli("queue", "drop", sent)
    assert "the operator dropped it" in node.cli("queue", "dropped").stdout
    [dropped] = node.admin("GET", "/Events/dropped")
    assert (dropped["sourceCallsign"], dropped["ttl"]) == ("N0AAA-7", 3600)
    assert "not in a queue" in node.cli("queue", "drop", sent, code=1).stderr


def test_a_backup_made_under_load_restores_whole_with_transmission_stopped(net, node, tmp_path):
    node.cli("neighbour", "add", "N0BBB-7")
    token, backup, done = node.add_token("chat"), tmp_path / "backup.redb", threading.Event()
    sent = [b"%d" % number for number in range(20)]
    for payload in sent:
        node.submit("chat@N0AAA-7", payload)

    def keep_sending():
        while not done.is_set():
            sent.append(b"%d" % len(sent))
            node.submit("chat@N0AAA-7", sent[-1])

    sender = threading.Thread(target=keep_sending)
    sender.start()
    node.cli("backup", backup)
    done.set()
    sender.join()
    assert backup.stat().st_mode & 0o077 == 0
    assert "already running" in node.cli("restore", backup, code=78).stderr
    node.cli("backup", node.data_dir / "store.redb", code=2)

    node.stop()
    (tmp_path / "cut.redb").write_bytes(backup.read_bytes()[:5000])
    assert "not a whole backup" in node.cli("restore", tmp_path / "cut.redb", code=1).stderr
    kept = node.cli_json("restore", backup)["previousStore"]
    assert (node.data_dir / kept).exists()
    node.flags += ["--set", "auth_required=true"]
    inbox = node.start().inbox("chat")
    assert inbox == sent[: max(len(inbox), 20)]
    assert node.http("GET", "/AppApi/inbound/chat", token=token).status == 200
    assert node.admin("GET", "/Neighbours")[0]["callsign"] == "N0BBB-7"
    assert not node.status()["tx"]["txAllowed"]


def test_what_config_show_prints_reads_back(node, tmp_path):
    node.cli("neighbour", "add", "N0BBB-7", "--step", 'C "X"|Y', "--step", "DAPPS|DAPPSv1>")
    shown = node.cli("config", "show", "--callsign", node.callsign).stdout
    (tmp_path / "dapps.toml").write_text(shown)
    again = node.cli_json("config", "show", "--config", tmp_path / "dapps.toml")
    assert again["neighbours"][0]["connect_script"] == 'C "X"|Y\nDAPPS|DAPPSv1>'


def test_bash_completes_a_command(node, tmp_path):
    (tmp_path / "complete.sh").write_text(node.cli("completions", "bash").stdout)
    ask = f"""
        source {tmp_path}/complete.sh; COMP_WORDS=({node.shell} neigh); COMP_CWORD=1
        $(complete -p {node.shell} | grep -o '_[^ ]*') {node.shell} neigh {node.shell}
        echo $COMPREPLY
    """
    assert run(["bash", "-c", ask]).stdout == "neighbour\n"
