"""What a node says of its transmissions, against what a real modem sent."""

import random

import pytest

pytestmark = pytest.mark.radio


def test_the_airtime_figure_is_true_at_both_ends_and_a_stop_says_what_may_follow(net):
    rig = net.rig()
    pair = net.radio_pair(rig, "dapps-tokio")
    pair[0].submit("files@N0BBB-7", random.Random(0).randbytes(4000))
    pair[0].wait_until_sent(200)
    rig.on_air_after(0, 2)
    for end, node in enumerate(pair):
        before = rig.on_air_after(end, 0)
        (port,) = node.status()["airtime"]
        # The figure is in whole seconds.
        assert 0.75 * before - 1 < port["usedSeconds"] < 1.25 * rig.on_air_after(end, 0.5) + 1
        assert port["usedSeconds"] > 0

    assert "After a stop, Dire Wolf sends" in pair[0].cli("tx", "stop").stdout
    assert "first soundcard mono" in pair[0].cli("status").stdout
