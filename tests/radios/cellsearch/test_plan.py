import itertools

import numpy as np
import pytest

from phy.arrays import complex_normal
from radios.cellsearch import near, plan
from radios.cellsearch.plan import SampleStream, Wanted, search
from radios.chunk import Chunk
from radios.errors import BadInputError
from tests.phy.lte.test_search import transmit
from tests.phy.lte.test_survey import ids, moved, noisy


def chunk(samples):
    return Chunk(samples.astype(np.complex64))


def run(chunks, rate_hz=1.92e6, count=None, show=lambda *_: None, **wanted):
    return search(SampleStream(iter(chunks), rate_hz, count), Wanted(**wanted), show)


def test_a_near_cell_comes_before_a_stronger_far_one_and_costs_no_wide_search(rng):
    close, far = (
        moved(transmit(1, 0, frames=1), -50e3, 3.84e6),
        4 * moved(transmit(2, 0, frames=1), 1.4e6, 3.84e6),
    )
    chunks, stages = [chunk(noisy(rng, close + far))], []
    assert ids(run(chunks, 3.84e6, show=lambda stage, *_: stages.append(stage)).survey) == [1]
    assert stages == ["near"]
    assert ids(run(chunks, 3.84e6, every_cell=True).survey) == [2, 1]


def test_a_far_cell_that_starts_late_is_placed_at_the_streams_own_rate(rng):
    samples = noisy(rng, np.pad(moved(transmit(8, 40), 500e3, 2.4e6), (200_000, 0)))
    shares = []
    found = run([chunk(samples)], 2.4e6, len(samples), lambda stage, share, _: shares.append(share))
    cell = found.survey.cells[0].cell
    assert (cell.sfn, cell.frame_start_sample) == (40, pytest.approx(200_000, abs=2))
    assert 0 < shares[1] < shares[-1] < shares[0] == 1


def test_an_endless_stream_is_searched_a_round_at_a_time(rng, monkeypatch):
    monkeypatch.setattr(plan, "_ROUND_S", 0.02)
    silence, far = chunk(np.zeros(38_400)), chunk(noisy(rng, moved(transmit(8, 40), 300e3)))
    found = run(itertools.chain([silence], itertools.repeat(far)))
    assert (found.survey.cells[0].cell.frame_start_sample, found.duration_s) == (38_400, 0.04)


def test_damage_is_a_warning_after_a_cell_and_the_error_without_one(rng, caplog):
    def damaged(samples):
        yield chunk(samples)
        raise BadInputError("a.gz is cut off")

    assert ids(run(damaged(moved(transmit(8, 40, frames=1), 300e3))).survey) == [8]
    assert "a.gz is cut off" in caplog.text
    with pytest.raises(BadInputError, match="cut off"):
        run(damaged(complex_normal(rng, 3000)))


def test_a_far_cell_without_noise_is_not_taken_for_its_alias(monkeypatch):
    spectrum = np.fft.fft(transmit(8, 40, frames=1))
    spectrum[6000:-6000] = 0
    chunks = [chunk(moved(np.fft.ifft(spectrum), 1.88e6, 4e6))]

    def offsets_khz(**wanted):
        return [round(each.cell.cfo_hz / 1e3) for each in run(chunks, 4e6, **wanted).survey.cells]

    assert offsets_khz() == offsets_khz(every_cell=True) == [1880]
    monkeypatch.setattr(near, "_ALIAS_FLOOR", 0)
    assert offsets_khz() == [-40]
