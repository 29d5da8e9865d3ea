"""A station's radio on a Pluto: full duplex with an exact lead, from streams without timestamps."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing

import numpy as np

from phy.arrays import ComplexArray
from phy.numerology import HALF_FRAME_SAMPLES
from radios.chunk import Chunk
from radios.errors import BadInputError, RunFailedError
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.frontends.pluto.alignment import Alignment, Calibration, Retimer
from radios.frontends.pluto.delay import FractionalDelay
from radios.frontends.pluto.device import (
    BUFFER_SAMPLES,
    DONE_ATTRIBUTE,
    KERNEL_BUFFERS,
    LOCK_STEP_ATTRIBUTE,
    Device,
    RunEndedError,
)
from radios.scenario import Scenario

_SILENCE = np.zeros(BUFFER_SAMPLES, np.complex64)
_PRIMING_BUFFERS = 4  # queued ahead while the offset is unknown, besides any extra lead
_TURNS = 12  # so that a large network's first bursts are over before its users begin to count
_STEADY_BUFFERS = 20
_MAX_BREAKS_IN_A_ROW = 20  # with fewer than _STEADY_BUFFERS of the station's samples between them


def require_lte(scenario: Scenario) -> None:
    if scenario.air.profile != "lte":
        raise BadInputError(
            f"air.profile = {scenario.air.profile!r} does not fit through a Pluto's filters: "
            "use the pluto or bench scenario, or set air.profile=lte"
        )


def lead_samples(scenario: Scenario) -> int:
    return DEFAULT_LEAD_SAMPLES + scenario.pluto.extra_lead_half_frames * HALF_FRAME_SAMPLES


class PlutoFrontEnd:
    """A FrontEnd on a Pluto. Until it knows the offset between its streams, it drops what the station sends.

    A thread reads the next buffer while the station works on this one: USB is too slow to take turns. It
    transmits from the first `receive` on.

    Parameters:
        uri: `ip:HOST` or `usb:BUS.PORT.INTERFACE`.
        name: The station's, which picks its calibration bursts.
        scenario: Gives the carrier, the gains and the lead. Its profile must be `lte`.

    Examples:
        On a virtual Pluto:

        >>> from loopback.pluto import VirtualPlutos
        >>> from loopback.server.emulator import Emulator
        >>> from radios.scenario import load_scenario
        >>> bench = load_scenario("bench")
        >>> emulator = Emulator(bench, seed=0, wait_for_all=False)
        >>> with emulator, emulator.in_background(), VirtualPlutos(bench, 0, emulator.uri) as plutos:
        ...     with closing(PlutoFrontEnd(plutos.uris["mbs"], "mbs", bench)) as radio:
        ...         radio.send(np.zeros_like(radio.receive().samples))
        ...         radio.aligned
        True
    """

    def __init__(self, uri: str, name: str, scenario: Scenario) -> None:
        require_lte(scenario)
        self.lead_samples = lead_samples(scenario)
        self.alignment: Alignment | None = None  # the latest
        self._name = name
        names = scenario.station_names()
        self._turn = names.index(name) % _TURNS if name in names else 0
        self._priming_buffers = _PRIMING_BUFFERS + scenario.pluto.extra_lead_half_frames
        self._faults = {"overflows": 0, "underflows": 0, "realignments": 0}
        self._breaks_in_a_row = self._steady_buffers = 0
        self._told_done = self._ended = False
        self._state: Calibration | Retimer | None = None  # None while the streams are stopped
        self._heard = self._written = 0  # buffers since the calibration began
        self._next: Future[tuple[ComplexArray, bool]] | None = None
        self._reader = ThreadPoolExecutor(1, "pluto-reader")
        self.device = Device(uri, scenario)
        FractionalDelay.load()

    @property
    def aligned(self) -> bool:
        """Whether the offset between the streams is known."""
        return isinstance(self._state, Retimer)

    def receive(self) -> Chunk | None:
        if self._ended:
            return None
        try:
            return self._receive()
        except RunEndedError:
            self._ended = True
            return None

    def send(self, samples: ComplexArray, done: bool = False) -> None:
        try:
            if done and not self._told_done:
                self._told_done = True
                self.device.tell_virtual(DONE_ATTRIBUTE)
            self._send(samples)
        except RunEndedError:
            self._ended = True

    def counters(self) -> dict[str, int]:
        sent, received = self.device.tx_clipped_samples, self.device.rx_clipped_samples
        return self._faults | {"clipped_samples": sent + received, "clipped_tx_samples": sent}

    def close(self) -> None:
        self._ended = True
        try:
            self.device.cancel_read()
            self._reader.shutdown()
        finally:
            self.device.close()

    def _receive(self) -> Chunk:
        """At the start and after an overflow, the station hears nothing until the offset is known."""
        withhold = after_gap = False
        while True:
            if self._state is None:
                self._start()
                withhold = True
            samples, overflowed = self._take_buffer()
            if overflowed:
                self._stop_after_overflow()
                after_gap = True
                continue
            if isinstance(self._state, Calibration):
                self._listen(self._state, samples)
            if not withhold:
                return Chunk(samples, after_gap)
            withhold = not self.aligned  # the buffer that ends the echo is the last one withheld
            self._send(_SILENCE)

    def _send(self, samples: ComplexArray) -> None:
        if self.device.underflowed():
            self.device.mute()  # what is queued is mistimed
            self.device.stop_transmitter()
            self._count_break("underflows")
            self._calibrate(turn=0)
        elif isinstance(self._state, Retimer):
            self._steady_buffers += 1
            for buffer in self._state.buffers(samples):
                self.device.write(buffer)
        elif self._state is not None:
            self.device.write(self._state.next_buffer())
            self._written += 1

    def _start(self) -> None:
        self.device.tell_virtual(LOCK_STEP_ATTRIBUTE)
        self.device.read()
        self.device.overflowed()  # an earlier stream may have left the flag up
        self._calibrate(self._turn)
        self._turn = 0
        self._next = self._reader.submit(self._read)

    def _calibrate(self, turn: int) -> None:
        if self._next:
            wait([self._next])  # so that a seeded run on the virtual Pluto repeats exactly
        for _ in range(self._priming_buffers):
            self.device.write(_SILENCE)
        self.device.underflowed()  # it is raised whenever the transmitter starts
        self.device.unmute()
        leakage_db = self.alignment.leakage_db if self.alignment else None
        # An earlier calibration's burst may still be on its way, so each has bursts of its own.
        label = f"{self._name}/{self._faults['overflows'] + self._faults['underflows']}"
        self._state = Calibration(label, self._priming_buffers + KERNEL_BUFFERS + 4, turn, leakage_db)
        self._heard = self._written = 0

    def _listen(self, calibration: Calibration, samples: ComplexArray) -> None:
        alignment = calibration.hear(samples)
        if alignment:
            # The answer to this buffer is due `lead_samples` after the buffer's start.
            due = self._heard * BUFFER_SAMPLES + self.lead_samples - alignment.offset_samples
            self._state = Retimer(due - self._written * BUFFER_SAMPLES)
            self._faults["realignments"] += self.alignment is not None
            self.alignment = alignment
        self._heard += 1

    def _take_buffer(self) -> tuple[ComplexArray, bool]:
        assert self._next is not None
        samples, overflowed = self._next.result()
        self._next = None if overflowed else self._reader.submit(self._read)
        return samples, overflowed

    def _read(self) -> tuple[ComplexArray, bool]:
        samples = self.device.read()
        self.device.mute_if_underflowed()  # without waiting for the station to finish its buffer
        return samples, self.device.overflowed()

    def _stop_after_overflow(self) -> None:
        """The gap lies somewhere among the queued buffers, so none of them can be used."""
        self.device.mute()
        self.device.stop_transmitter()
        self.device.stop_receiver()
        self._state = None
        self._count_break("overflows")

    def _count_break(self, kind: str) -> None:
        self._faults[kind] += 1
        self._breaks_in_a_row = 1 if self._steady_buffers >= _STEADY_BUFFERS else self._breaks_in_a_row + 1
        self._steady_buffers = 0
        if self._breaks_in_a_row == _MAX_BREAKS_IN_A_ROW:
            raise RunFailedError(
                f"the streams of the Pluto at {self.device.uri} broke {_MAX_BREAKS_IN_A_ROW} times in a row: "
                f"raise pluto.extra_lead_half_frames, or run `python -m radios.check {self.device.uri}`"
            )


def capture(uri: str, scenario: Scenario, sample_count: int) -> ComplexArray:
    """Listen on a Pluto, with its transmitter muted.

    Parameters:
        uri: `ip:HOST` or `usb:BUS.PORT.INTERFACE`.
        scenario: Gives the carrier and the receive gain.
        sample_count: How many samples to take.

    Returns:
        That many unbroken complex64 samples at 1.92 Msps.

    Examples:
        On a virtual Pluto:

        >>> from loopback.pluto import VirtualPlutos
        >>> from loopback.server.emulator import Emulator
        >>> from radios.scenario import load_scenario
        >>> bench = load_scenario("bench")
        >>> emulator = Emulator(bench, seed=0, wait_for_all=False)
        >>> with emulator, emulator.in_background(), VirtualPlutos(bench, 0, emulator.uri) as plutos:
        ...     len(capture(plutos.uris["mue0"], bench, 19_200))
        19200
    """
    with closing(Device(uri, scenario)) as device:
        for _ in range(3):
            device.read()  # the DC and quadrature loops settle
            device.overflowed()
            buffers = [device.read() for _ in range(sample_count // BUFFER_SAMPLES + 1)]
            if not device.overflowed():
                return np.concatenate(buffers)[:sample_count]
            device.stop_receiver()
    raise RunFailedError(f"the Pluto at {uri} keeps losing samples: run `python -m radios.check {uri}`")
