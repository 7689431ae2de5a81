"""What scripts and monitoring read: JSON, Prometheus, events and MQTT."""

import http.client
import json
import re
from contextlib import closing

from harness import PATIENCE, free_port, wait_for

SAMPLE = re.compile(r'(dapps_[a-z_]+)(\{[a-z]+="[^"]*"(?:,[a-z]+="[^"]*")*\})? ([0-9.]+)')
OPERATIONAL = """
    status callsign version uptimeSeconds callsignConfigured callsignProblem nodeReachable
    mqttBrokerUp lastForwardSuccessAt pendingOutboundCount forwardAttempts forwardSuccess
    forwardFailure probeAttempts probeSuccess probeFailure pollAttempts pollSuccess pollFailure
    ttlExpiredDrops noRouteSkips agwReconnects agwLastReconnectAt inboundConnects hashMismatches
    routesLearned peersAgedOut budgetRefusals generatedAt nodeReconnectAttempt nodeReconnectAt
    undeliveredLocalCount totalMessagesCount neighbourCount discoveredPeerCount
    discoveryChannelCount airtimeConsumedSecondsLastHour airtimeBudgetSecondsPerHour recentEvents
    neighbourLinks tables
"""


def metrics(node):
    reply = node.http("GET", "/metrics")
    assert reply.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
    typed = re.findall(r"^# TYPE (\w+) (?:counter|gauge)$", reply.text, re.MULTILINE)
    samples = [SAMPLE.fullmatch(line) for line in reply.text.splitlines() if line[0] != "#"]
    assert len(typed) == len(set(typed))
    assert all(sample and sample[1] in typed for sample in samples), reply.text
    return {sample[1] + (sample[2] or ""): float(sample[3]) for sample in samples}


def test_a_message_shows_in_counters_metrics_events_and_the_audit_topic(net):
    west, east = net.introduced_udp_pair(transmission_audit_mqtt_publish=True)
    audit = west.connect().subscribe("dapps/audit/tx")
    with closing(http.client.HTTPConnection("127.0.0.1", east.http_port, PATIENCE)) as stream:
        bearer = {"Authorization": f"Bearer {east.admin_token}"}
        stream.request("GET", "/Events/inbound", headers=bearer)
        lines = stream.getresponse()
        sent = west.submit("chat@N0BBB-7", b"Road open")
        event = json.loads(next(line for line in lines if line.startswith(b"data:"))[5:])
    assert (event["id"], event["sourceCallsign"], event["payloadLength"]) == (sent, "N0AAA-7", 9)
    rows = iter(lambda: audit.receive().json(), None)
    row = next(row for row in rows if row["Kind"] not in ("ack", "probe"))
    assert (row["Kind"], row["MessageId"], row["Success"]) == ("forward", sent, True)

    wait_for(lambda: metrics(west)["dapps_forward_bytes_total"] == 9, "the count")
    assert metrics(west)['dapps_neighbour_link_ok{neighbour="N0BBB-7"}'] == 1
    assert metrics(east)["dapps_messages_undelivered_local"] == 1
    operational = west.http("GET", "/Operational?full=true").json()
    assert set(OPERATIONAL.split()) <= operational.keys()
    assert (operational["forwardSuccess"], operational["tables"]) == (1, None)
    assert operational["recentEvents"][0]["kind"] == "forward.ok"
    assert east.admin("GET", "/Operational?full=true")["tables"]["localInbox"][0]["id"] == sent
    west.cli("tx", "stop")
    assert metrics(west)["dapps_tx_allowed"] == 0


def test_a_missing_packet_node_shows_without_failing_operational(net):
    node = net.start(agw=f"127.0.0.1:{free_port()}")
    wait_for(lambda: node.admin("GET", "/Operational")["nodeReconnectAttempt"], "a failure")
    assert node.admin("GET", "/Operational")["status"] == "degraded"
    assert metrics(node)['dapps_node_link_up{bearer="agw"}'] == 0
    wait_for(lambda: node.admin("POST", "/Operational/retry-now", {})["triggered"], "a retry")
    assert node.http("GET", "/Bearer/agw/ports", token=node.admin_token).status == 503


def test_the_heartbeat_is_retained_until_it_is_turned_off(net):
    node, topic = net.start(heartbeat_interval_seconds=10), "dapps/metrics/heartbeat"
    first = node.connect().subscribe(topic).receive().json()
    assert set(OPERATIONAL.split()) <= first.keys()
    late = node.connect().subscribe(topic)
    assert late.receive().json()["generatedAt"] == first["generatedAt"]
    node.admin("POST", "/Config", {"heartbeatEnabled": False})
    wait_for(lambda: late.receive().payload == b"", "the retained one to be cleared")
