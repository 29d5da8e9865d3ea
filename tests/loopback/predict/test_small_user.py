"""A small-cell user's prediction follows the cells' records of when they sent."""

import numpy as np
import pytest

from loopback.air import Air
from loopback.predict.small_user import predict_small_user
from loopback.predict.truth import Truth
from radios.scenario import load_scenario

PULSES = {
    "sending_delay_samples": 4,
    "real": np.eye(160, 4, -8).tolist(),
    "imag": np.zeros((160, 4)).tolist(),
}


def predicted(other_sent, *overrides):
    """Two cells with the same four pulses in the prefix. Its own sends in half-frames 0 to 7."""
    flat = ["channel.model=flat", "channel.filter=none", "channel.clock_ppm=0", "channel.snr_db=20"]
    scenario = load_scenario("bench-ideal", [*flat, "small.cells=2", "small.quiet_every=0", *overrides])
    air = Air(scenario, 0)

    def timing(name):
        """Its blocks start four samples before the macro's."""
        start = air.true_sample("mbs", 0) - air.true_sample(name, 0) - 4
        return {"timing": {"half_frame_start_sample": start, "counted": [0, 16]}}

    results = {"sue0": timing("sue0")}
    for name, sent in (("sbs0", [0, 8]), ("sbs1", other_sent)):
        results[name] = timing(name) | {"precoder": PULSES, "sent": [sent]}
    return predict_small_user(Truth(scenario, 0, results), "sue0", "sbs0")


@pytest.mark.parametrize(("other_sent", "together"), [([8, 16], 0), ([6, 16], 0.25), ([0, 16], 1)])
def test_the_rate_is_the_mean_over_who_sent_together(other_sent, together):
    """The prefix keeps its own noise, and the error of the macro's estimate from the tail."""
    rates = 4 / 160 * np.log2(1 + 1 / (0.01 + 0.01 / 1.01 + np.array([0, 1])))
    blind = predicted(other_sent, "small.precoder=blind", "air.profile=full")
    assert blind["predicted_rate_logdet"] == pytest.approx(rates @ [1 - together, together], rel=1e-3)
    assert blind["predicted_sinr_db"] is None


def test_the_strategys_name_has_no_say():
    apart, together = (predicted(sent)["predicted_rate_logdet"] for sent in ([8, 16], [0, 16]))
    assert apart > 4 * together
    assert predicted([0, 16], "small.strategy=tdma")["predicted_rate_logdet"] == together
