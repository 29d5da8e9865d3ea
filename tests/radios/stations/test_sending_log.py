"""A small cell's record of what it sent, from which losses are predicted."""

from types import SimpleNamespace

import numpy as np

from radios.stations.sending_log import SendingLog


def test_a_full_record_merges_precoders_that_share_a_delay():
    log, delays = SendingLog(1.0), [5] * 10 + [4] + [5] * 10 + [4, 4] + [5] * 10
    for time, delay in enumerate(delays):
        precoder = np.eye(160, 2, dtype=complex)
        plan = SimpleNamespace(precoder=precoder, sending_delay=delay, upkeep=SimpleNamespace(power_scale=1))
        log.note_sent(time, plan, precoder, np.ones(160, np.complex64), counted=True)
    stretches = log.history()["stretches"]
    lengths = np.diff([each["since"] for each in stretches], append=len(delays))
    assert len(stretches) < len(delays) / 2
    assert np.repeat([each["sending_delay_samples"] for each in stretches], lengths).tolist() == delays
