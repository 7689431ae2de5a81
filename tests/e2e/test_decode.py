"""`dapps decode`, on the example in docs/compact.md."""

import json

from harness import binary, run

WEST = b"exchange id=09c3f1 node=N0AAA-7 rs=c1\n" + bytes.fromhex(
    "101d10910563686174 40830ef7c9dfd8cc680c 6b6574746c65206973206f6e 2bd2c824"
)
EAST = b"exchange id=5be1f0 node=N0BBB-7 rs=c1\nDAPPSv1>\n"


def test_both_directions_give_the_header_and_the_payload(net, tmp_path):
    (tmp_path / "east").write_bytes(EAST + b"\x1b[2J\n")
    text = run([binary(net.shell), "decode", "-", tmp_path / "east"], stdin=WEST).stdout
    assert "dst=chat@N0BBB-7 s=1797000000123 ttl=897 src=N0AAA-7\n    kettle is on\n" in text
    assert "??" not in text
    assert "\x1b" not in text


def test_json_has_an_object_for_each_line(net):
    lines = run([binary(net.shell), "decode", "--json"], stdin=WEST).stdout.splitlines()
    assert json.loads(lines[-1]) == {"payload": "kettle is on"}


def test_what_cannot_be_read_is_an_error(net, tmp_path):
    decode = [binary(net.shell), "decode"]
    assert "!! a batch is cut short" in run(decode, stdin=WEST[:-1], code=1).stdout
    assert "holds no session" in run(decode, code=1).stderr
    assert "cannot read" in run([*decode, tmp_path / "missing"], code=1).stderr
