"""Goodput under fading, beside ideal soft combining: python -m benchmarks.fading [SEEDS].

Simulated on symbols. The link is the real `Sender` and `Receiver` in Gaussian noise, with a small cell's
feedback schedule. The columns beside it are predicted from mutual information on the same SINRs.
"""

import sys
from collections import deque
from typing import NamedTuple

import numpy as np

from phy.arrays import Bits, RealArray, complex_normal, power
from phy.channels.fading import Fading
from phy.channels.profiles import delay_profile
from phy.coding.information import supported_rate, usable_information
from phy.coding.transport_block import CRC_BITS
from phy.numerology import BLOCK_SAMPLES, HALF_FRAME_S, SAMPLE_RATE_HZ
from phy.waveform.frame import DOWNLINK_BLOCKS, SMALL_PILOT_BLOCKS, is_quiet, tdma_turn
from radios.transport import Receiver, Sender
from radios.transport.capacity import Capacity, SinrCounts
from radios.transport.mcs import CODE_RATES, PLAIN
from radios.transport.segments import LONG_HEADER_BYTES

FIRST_SEED = 200  # the constants were tuned on seeds under 100
STREAMS_DB = np.linspace(26, 0, 22)
SETTLING, COUNTED = 48, 400  # half-frames

_DATA_BLOCKS = np.setdiff1d(DOWNLINK_BLOCKS, [*SMALL_PILOT_BLOCKS["lte"], 12, 14, 15])
_BAND = np.linspace(-36, 36, 25) / 128  # cycles a sample
_QUIET_EVERY, _FEEDBACK_EVERY, _LEAD = 8, 4, 4
_ROUND_TRIP, _MOST_TRIES = 12, 4  # of the ideal soft combining
_MODULATIONS = PLAIN.modulations
_OVERHEAD_BITS = CRC_BITS + 8 * LONG_HEADER_BYTES

Trace = dict[int, RealArray]  # [block, stream] SINR, by the half-frames in which the cell sends


class Case(NamedTuple):
    model: str
    doppler_hz: float = 0
    cells: int = 1  # that take turns
    wobble_db: float = 0  # the standard deviation of a gain that is drawn afresh in each half-frame


CASES = {
    "Still": Case("flat"),
    "Still, 1 dB of wobble": Case("flat", wobble_db=1),
    "The same, one frame in 4": Case("flat", cells=4, wobble_db=1),
    "EPA, 2 Hz": Case("epa", 2),
    "EVA, 5 Hz": Case("eva", 5),
    "The same, one frame in 2": Case("eva", 5, cells=2),
    "EVA, 70 Hz": Case("eva", 70),
}


def draw_trace(case: Case, rng: np.random.Generator) -> Trace:
    """Each stream spans the band and is equalised by LMMSE, so all of them fade together."""
    profile = delay_profile(case.model)
    fading = Fading.draw(profile, case.doppler_hz, rng)
    paths = np.sqrt(profile.powers)[:, None] * np.exp(-2j * np.pi * np.outer(profile.delays_samples, _BAND))
    trace = {}
    for now in range(SETTLING + COUNTED):
        if not is_quiet(now, _QUIET_EVERY) and tdma_turn(now, _QUIET_EVERY, case.cells) == 0:
            times_s = now * HALF_FRAME_S + _DATA_BLOCKS * BLOCK_SAMPLES / SAMPLE_RATE_HZ
            gains = power(np.array([fading.gains(time_s) for time_s in times_s]) @ paths)
            streams = 10 ** ((STREAMS_DB + case.wobble_db * rng.standard_normal()) / 10)
            trace[now] = 1 / np.mean(1 / (1 + gains[:, None] * streams[:, None]), axis=2) - 1
    return trace


def link_bits(trace: Trace, rng: np.random.Generator) -> tuple[float, float]:
    """The payload that arrives in the counted half-frames, and the share of transport blocks that fail."""
    sender, receiver, counted = Sender(0), Receiver(0), []
    uplink: deque[tuple[int, Bits]] = deque()
    for now in range(SETTLING + COUNTED):
        if uplink and uplink[0][0] + _LEAD <= now:
            sender.hear(*uplink.popleft())
        if now in trace:
            sinr = trace[now]
            symbols = sender.send(now, *sinr.shape) + complex_normal(rng, sinr.shape) / np.sqrt(sinr)
            counted += [receiver.receive(now, symbols, sinr)][: now >= SETTLING]
        if now % _FEEDBACK_EVERY == 0:
            uplink.append((now + _LEAD, receiver.feedback(now + _LEAD)))
    return sum(each.payload_bits for each in counted), float(np.mean([not each.passed for each in counted]))


def ideal_bits(trace: Trace) -> dict[str, float]:
    """The first three keep to one MCS, the best in hindsight. The fourth knows each half-frame beforehand."""
    sinrs = np.array([sinr for now, sinr in trace.items() if now >= SETTLING])
    shares = _shares(sinrs)
    uses = sinrs.shape[1]
    mcss = {
        Capacity(shares.mean(axis=0), uses, margin_db, _MODULATIONS).best() for margin_db in range(-8, 9, 2)
    }
    # A transport block is sent again a round trip later, so the half-frames form that many queues.
    apart = max(round(_ROUND_TRIP * len(sinrs) / COUNTED), 1)
    tries = [np.roll(sinrs, -apart * count, axis=0) for count in range(_MOST_TRIES)]
    summed = [usable_information(_shares(sinr), _MODULATIONS) for sinr in np.cumsum(tries, axis=0)]
    alone = [np.roll(summed[0], -apart * count, axis=0) for count in range(_MOST_TRIES)]

    def best(information: list[RealArray], new_bits: bool) -> float:
        return max(
            _combined_bits(information, new_bits, mcs.widths(sinrs.shape[2]), uses, apart) for mcs in mcss
        )

    foreseen = (Capacity(each, uses, 0, _MODULATIONS) for each in shares)
    return {
        "One MCS": best(summed[:1], False),
        "+ Chase": best(summed, False),
        "+ IR": best(list(np.cumsum(alone, axis=0)), True),
        "Foresight": sum(8 * (each.pdu_bytes(each.best()) - LONG_HEADER_BYTES) for each in foreseen),
        "Ergodic": float(np.log2(1 + sinrs).sum()),
    }


def _shares(sinrs: RealArray) -> RealArray:
    return np.array([SinrCounts.of(sinr).counts / len(sinr) for sinr in sinrs])


def _combined_bits(
    information: list[RealArray], new_bits: bool, widths: np.ndarray, uses: int, apart: int
) -> float:
    """At the best code rate. `information` is [tries, first half-frame, stream, modulation]."""
    coded_bits = uses * widths.sum()
    sent_bits = coded_bits * (1 + new_bits * np.arange(len(information)))[:, None]
    gathered = uses * np.array(information)[:, :, np.arange(len(widths)), widths // 2 - 1].sum(axis=2)
    passes = (sent_bits * supported_rate(gathered / sent_bits, sent_bits))[
        ..., None
    ] >= coded_bits * CODE_RATES
    needed = np.where(passes.any(axis=0), passes.argmax(axis=0) + 1, len(passes))  # [half-frame, rate]
    free_at, delivered = np.zeros((apart, len(CODE_RATES))), np.zeros(len(CODE_RATES))
    for now, tries in enumerate(needed):
        starts = free_at[now % apart] <= now
        free_at[now % apart, starts] = now + apart * tries[starts]
        delivered += starts & passes[:, now].any(axis=0) & (now + apart * (tries - 1) < len(needed))
    return float(np.max(delivered * (coded_bits * CODE_RATES - _OVERHEAD_BITS)))


def main(seed_count: int = 10) -> None:
    print(f"kbit/s, means of {seed_count} runs of {COUNTED * HALF_FRAME_S:g} s")
    for index, (name, case) in enumerate(CASES.items()):
        rows, error_rates = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + seed_count):
            rng = np.random.default_rng(seed)
            trace = draw_trace(case, rng)
            bits, error_rate = link_bits(trace, rng)
            rows.append({"This link": bits} | ideal_bits(trace))
            error_rates.append(error_rate)
        if not index:
            print(f"  {'':26}{'Errors':>7}" + "".join(f"{column:>11}" for column in rows[0]))
        means = np.mean([list(row.values()) for row in rows], axis=0) / (COUNTED * HALF_FRAME_S) / 1e3
        print(
            f"  {name:26}{np.mean(error_rates):7.0%}" + "".join(f"{mean:11.0f}" for mean in means), flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
