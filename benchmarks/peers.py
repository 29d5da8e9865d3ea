"""Our OFDM transmitter, receiver and channel beside GNU Radio's, in Msamples per CPU-second.

Both sides use 72 subcarriers and uncoded, scrambled QPSK. A quarter of our half-frame is uplink, which is
silent here, so only downlink samples count for the transmitter and the receiver.
"""

import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from phy import ofdm
from phy.arrays import ComplexArray, complex_normal, from_db
from phy.channels.single import SingleLink
from phy.coding import qam
from phy.coding.scrambling import gold_sequence
from phy.numerology import BLOCK_SAMPLES, HALF_FRAME_SAMPLES
from phy.receivers.macro import MacroReceiver, pilot_responses
from phy.sync.clock import MacroClock, Window
from phy.sync.tracking import Tracker
from phy.waveform.frame import DOWNLINK_BLOCKS
from phy.waveform.macro import MacroTransmitter

TARGETS = {"transmit": 3, "receive": 10, "channel": 2}
_SYSTEM_PYTHON = "/usr/bin/python3"
_HALF_FRAMES = 1000
_DOWNLINK_SAMPLES = _HALF_FRAMES * len(DOWNLINK_BLOCKS) * BLOCK_SAMPLES
_PULL_IN_HALF_FRAMES = 4
_ROUNDS = 3


def run() -> dict[str, dict[str, float | None]]:
    """The best of a few rounds, taken in turns. GNU Radio's figures are None where it is not installed."""
    rounds = [(_ours(), _gnuradio()) for _ in range(_ROUNDS)]
    return {
        job: {
            "ours": max(ours[job] for ours, _ in rounds),
            "gnuradio": max((theirs[job] for _, theirs in rounds if theirs), default=None),
        }
        for job in TARGETS
    }


def _gnuradio() -> dict[str, float] | None:
    script = Path(__file__).with_name("gnuradio_peer.py")
    if not Path(_SYSTEM_PYTHON).exists():
        return None
    large_buffers = os.environ | {"GR_CONF_DEFAULT_BUFFER_SIZE": str(2**20)}
    ran = subprocess.run(
        [_SYSTEM_PYTHON, script], env=large_buffers, capture_output=True, text=True, timeout=300
    )
    if "No module named" in ran.stderr:
        return None
    if ran.returncode:
        raise RuntimeError(f"{script.name} failed: {ran.stderr}")
    return dict(json.loads(ran.stdout.splitlines()[-1]))


def _ours() -> dict[str, float]:
    rng = np.random.default_rng(0)
    transmitter = MacroTransmitter("lte", cell_id=1, macro_users=1)
    payloads = [rng.bytes(transmitter.capacity(number, 0) // 4) for number in range(_HALF_FRAMES)]

    def transmit(number: int) -> ComplexArray:
        bits = np.unpackbits(
            np.frombuffer(payloads[number], np.uint8), count=2 * transmitter.capacity(number, 0)
        )
        return transmitter.half_frame(number, [qam.modulate(bits ^ gold_sequence(number, len(bits)), 2)])

    sent = [transmit(number) for number in range(_HALF_FRAMES)]
    transmit_s = _cpu_s(transmit, range(_HALF_FRAMES))

    echoing = SingleLink(complex_normal(rng, 33) / 33**0.5, rng, 0.01, 1e3, 20)
    echoing.process(sent[0])
    channel_s = _cpu_s(lambda number: echoing.process(sent[number]), range(_HALF_FRAMES))

    flat, window = SingleLink(np.ones(1, complex), rng, from_db(-30), 1e3, 20), Window()
    heard = np.concatenate([flat.process(samples) for samples in [*sent, sent[0], sent[0]]])
    window.span(0, len(heard))[:] = heard
    receive_s = _time_receiver(window, payloads)
    return {
        "transmit": _DOWNLINK_SAMPLES / transmit_s / 1e6,
        "receive": _DOWNLINK_SAMPLES * (1 - _PULL_IN_HALF_FRAMES / _HALF_FRAMES) / receive_s / 1e6,
        "channel": _HALF_FRAMES * HALF_FRAME_SAMPLES / channel_s / 1e6,
    }


def _time_receiver(window: Window, payloads: list[bytes]) -> float:
    """It tracks timing, sample clock and frequency, from where a cell search would leave it."""
    clock = MacroClock(1, HALF_FRAME_SAMPLES, 0, free_running=True, offset_hz=950)
    tracker, receiver = Tracker(clock, "lte"), MacroReceiver("lte", cell_id=1, macro_users=1, user=0)
    received: dict[int, bytes] = {}

    def receive(number: int) -> None:
        grid = ofdm.demodulate(clock.read(window).reshape(-1, BLOCK_SAMPLES))
        responses = pilot_responses(grid, "lte", 1, number)
        tracker.observe(responses)
        receiver.measure(responses)
        bits = receiver.equalise(grid, number)[0].view(np.float32) < 0
        received[number] = np.packbits(bits ^ gold_sequence(number, len(bits))).tobytes()
        tracker.advance()

    _cpu_s(receive, range(1, _PULL_IN_HALF_FRAMES))
    timed = range(_PULL_IN_HALF_FRAMES, _HALF_FRAMES)
    seconds = _cpu_s(receive, timed)
    if not all(received[number].startswith(payloads[number]) for number in timed):
        raise RuntimeError("our receiver got some bytes wrong")
    return seconds


def _cpu_s(work: Callable[[int], object], numbers: range) -> float:
    start_s = time.process_time()
    for number in numbers:
        work(number)
    return time.process_time() - start_s
