"""A Pluto or the emulator as the source of a scan. Nothing is sent."""

from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from phy.lte.search import MAX_SEARCH_SAMPLES
from phy.numerology import HALF_FRAME_SAMPLES
from radios.cellsearch.plan import SampleStream
from radios.cellsearch.sources import ScanSource
from radios.chunk import Chunk
from radios.frontends.base import FrontEnd
from radios.frontends.emulator import EmulatorFrontEnd
from radios.frontends.pluto import capture
from radios.scenario import Scenario

_EMULATOR_HALF_FRAMES = 200  # a second of air


def pluto(uri: str, scenario: Scenario) -> Generator[ScanSource]:
    samples = capture(uri, scenario, MAX_SEARCH_SAMPLES)
    yield ScanSource(
        SampleStream(iter([Chunk(samples)]), sample_count=len(samples)),
        f"at {uri}",
        "check that one is sending, or --set another air.carrier_hz or pluto.rx_gain_db",
        scenario.air.carrier_hz,
    )


def emulator(uri: str, scenario: Scenario, user_id: int, curve_key: Path | None) -> Generator[ScanSource]:
    with closing(EmulatorFrontEnd(uri, f"mue{user_id}", scenario, curve_key=curve_key)) as front_end:
        stream = SampleStream(_listen(front_end), sample_count=_EMULATOR_HALF_FRAMES * HALF_FRAME_SAMPLES)
        yield ScanSource(stream, f"at {uri}", "start `python -m radios.mbs` on this emulator")


def _listen(front_end: FrontEnd) -> Iterator[Chunk]:
    """It leaves when it has heard enough, so that the emulator's other stations don't wait for the search."""
    with closing(front_end):
        for chunk in islice(iter(front_end.receive, None), _EMULATOR_HALF_FRAMES):
            front_end.send(np.zeros_like(chunk.samples))
            yield chunk
