import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import block_errors
from phy.arrays import complex_normal, energy, from_db, power, to_db
from phy.channels import Link, draw_link
from phy.channels.models import path_shapes
from phy.channels.profiles import DelayProfile, delay_profile
from phy.lte import pdcch, pdsch
from phy.lte.block_sizes import block_bits
from phy.lte.carrier import Carrier
from phy.lte.dci import Grant
from phy.lte.layout import SUBCARRIERS
from phy.lte.receiver import CellReceiver
from phy.lte.signals import qpsk
from phy.lte.transmitter import CellTransmitter, SubframeContent
from phy.ofdm import demodulate, modulate
from tests.phy.lte import pdsch_vectors, plain_cell

CARRIER, ALL_PRBS = Carrier(1), (0, 1, 2, 3, 4, 5)


@pytest.mark.parametrize("name", pdsch_vectors.FILES)
def test_it_gets_every_grant_and_block_of_srsrans(outside_data, name):
    carrier, rntis, samples, contents = pdsch_vectors.load(outside_data, name)
    receiver = CellReceiver(carrier, rntis)
    for half_frame, (number, content) in zip(samples, contents.items(), strict=True):
        got = [
            (block.subframe, block.grant, block.payload) for block in receiver.receive(half_frame, number, 0)
        ]
        sent = [(subframe, *block) for subframe, each in content.items() for block in each.blocks]
        assert got == sorted(sent, key=lambda block: (block[0], block[1].first_cce))


def test_it_reads_a_real_cells_system_information(outside_data):
    samples = np.fromfile(outside_data / "lte/signal.1.92M.amar.dat", np.complex64)
    receiver = CellReceiver(Carrier(1, "fdd", "normal", phich_resource="1"), [0xFFFF])
    (block,) = receiver.receive(samples[9600:], 1, 0)
    assert (block.subframe, block.payload.hex()) == (5, "6040040300011a2d4018028180420c800000")


def through(link, samples):
    return np.convolve(np.pad(samples, 64), link.taps)[64 - link.first_delay :][: len(samples)]


def with_noise(rng, samples, snr_db):
    return samples + complex_normal(rng, len(samples)) / from_db(snr_db) ** 0.5


def one_block(rng, carrier, subframe, grant, cfi=1):
    return {subframe: SubframeContent(cfi, [(grant, rng.bytes(block_bits(carrier, subframe, grant) // 8))])}


@pytest.mark.parametrize("model", ["epa", "eva", "etu", "echoes"])
@pytest.mark.parametrize("name", pdsch_vectors.FILES)
def test_it_gets_srsrans_blocks_through_echoes_noise_and_an_offset(outside_data, rng, name, model):
    carrier, rntis, samples, contents = pdsch_vectors.load(outside_data, name)
    if model == "echoes":
        last = 26 if carrier.cp == "extended" else 6
        profile = DelayProfile(np.array([0, last / 3, last]), np.array([0.75, 0.15, 0.1]))
        link = path_shapes(profile, delay_samples=1.4).link(np.exp(2j * np.pi * rng.random(3)))
    else:
        link = path_shapes(delay_profile(model), delay_samples=0.4).link(delay_profile(model).draw_gains(rng))
    heard = through(link, samples.ravel()) / np.linalg.norm(link.taps)
    heard = with_noise(rng, heard, 35) * np.exp(2j * np.pi * 40 / 1.92e6 * np.arange(samples.size))
    receiver = CellReceiver(carrier, rntis)
    got = {
        b.payload
        for each in zip(heard.reshape(-1, 9600), contents, strict=True)
        for b in receiver.receive(*each, 1)
    }
    sent = [payload for half in contents.values() for each in half.values() for _, payload in each.blocks]
    assert np.mean([payload in got for payload in sent]) >= 0.98


@pytest.mark.parametrize(("mcs", "point_db"), [(5, -0.1), (15, 8.9), (27, 19.4)])
def test_its_ten_percent_points_beat_srsrans(mcs, point_db):
    worse, better = (block_errors.block_error_rate(mcs, point_db + step, 1, 80) for step in (-0.5, 0.5))
    assert worse > 0.1 > better
    assert point_db + 0.5 < block_errors.SRSRAN_POINT_DB[mcs]


@pytest.mark.parametrize(
    ("carrier", "rho_a_db", "rho_b_over_a"),
    [
        (Carrier(17, "fdd", "extended", 1, "2", True), -6, 0.4),
        (Carrier(250, "fdd", "normal", 2, "1"), -3, 1.25),
        (Carrier(88, "tdd", "extended", 2, ul_dl_config=5), 3, 0.5),
        (Carrier(503, "tdd", "normal", 4, "1/2", True, 4, 2), 0, 0.75),
    ],
)
def test_it_undoes_transmit_diversity_and_finds_the_datas_power(rng, carrier, rho_a_db, rho_b_over_a):
    contents = one_block(
        rng, carrier, 8, Grant(70, (0, 2, 5), 22, "1", first_cce=2, aggregation_level=2), cfi=3
    )
    contents |= one_block(
        rng, carrier, 9, Grant(0xFFFF, (2, 3), 5, distributed=True, aggregation_level=4), cfi=3
    )
    rho_a = from_db(rho_a_db)
    ports = plain_cell.half_frame(carrier, 1, contents, rho_a, rho_a * rho_b_over_a)
    heard = with_noise(rng, sum(through(draw_link("eva", rng), port) for port in ports), 42)
    blocks = CellReceiver(carrier, [70, 0xFFFF]).receive(heard, 1, 0)
    assert [(block.grant, block.payload) for block in blocks] == [
        each.blocks[0] for each in contents.values()
    ]
    for block in blocks:
        sent = pdsch.encode(carrier, block.subframe, 3, block.grant, block.payload)[1]
        assert np.vdot(sent, block.symbols) / energy(sent) == pytest.approx(1, abs=0.03)


def test_a_block_sent_again_takes_its_size_and_its_soft_bits_from_the_first_try(rng):
    first = Grant(70, ALL_PRBS, 15, harq_process=3, aggregation_level=2)
    payload, again = rng.bytes(217), replace(first, mcs=30, rv=2)

    def payloads(*grants):
        contents = {3 + index: SubframeContent(1, [(grant, payload)]) for index, grant in enumerate(grants)}
        heard = with_noise(rng, CellTransmitter(CARRIER).half_frame(0, contents), 6.5)
        return [block.payload for block in CellReceiver(CARRIER, [70]).receive(heard, 0, 0)]

    assert payloads(first, again) == [None, payload]
    assert payloads(first, replace(again, harq_process=4)) == [None, None]
    assert payloads(first, replace(first, rv=2, ndi=1)) == [None, None]


@pytest.mark.parametrize(("snr_db", "filled"), [(0, False), (30, True)], ids=["noise", "other bits"])
def test_cces_without_a_dci_give_no_grant(rng, snr_db, filled):
    """With so many RNTIs, the CRC alone would pass one candidate in 30."""
    receiver, quiet = CellReceiver(CARRIER, range(100, 2300)), {4: SubframeContent(3)}
    samples, cces = CellTransmitter(CARRIER).half_frame(0, quiet), pdcch.places(CARRIER, 4, 3).ravel()
    for _ in range(60):
        grid = np.zeros((60, 128), complex)
        grid[48 + cces // 72, SUBCARRIERS[cces % 72]] = filled * qpsk(rng.integers(2, size=2 * len(cces)))
        heard = with_noise(rng, samples + modulate(grid).ravel(), snr_db)
        assert receiver.receive(heard, 0, 0, range(4, 5)) == []


def test_one_dci_gives_one_block_at_its_own_level(rng):
    for level, snr_db in itertools.product((1, 2, 4), (6, 60)):
        contents = one_block(rng, CARRIER, 4, Grant(70, (0, 1), 2, aggregation_level=level), cfi=2)
        heard = with_noise(rng, CellTransmitter(CARRIER).half_frame(0, contents), snr_db)
        blocks = CellReceiver(CARRIER, [70]).receive(heard, 0, 0)
        assert [(block.grant, block.payload) for block in blocks] == contents[4].blocks


@pytest.mark.filterwarnings("error")
def test_no_scale_silence_or_nan_upsets_it(rng):
    contents = one_block(rng, CARRIER, 4, Grant(70, ALL_PRBS, 20))
    clean = with_noise(rng, CellTransmitter(CARRIER).half_frame(0, contents), 30).astype(np.complex64)
    holed, foreign = clean.copy(), clean.copy()
    holed[[100, 5900]], foreign[:7680] = (np.nan, np.inf), 1e30
    receiver = CellReceiver(CARRIER, [70])

    def payloads(samples, subframes=range(5)):
        blocks = receiver.receive(samples, 0, 0, subframes)
        assert np.isfinite(receiver.carrier_sinr).all()
        return [block.payload for block in blocks]

    expected = [contents[4].blocks[0][1]]
    for nothing in (0 * clean, np.nan * clean, np.ones_like(clean), 1e-42 * clean, complex_normal(rng, 9600)):
        assert payloads(nothing) == []
        assert receiver.carrier_sinr.mean() < 1
        for samples in (1e30 * clean, clean, 1e-30 * clean, holed):
            assert payloads(samples) == expected
    assert payloads(foreign, range(4, 5)) == expected
    assert payloads(clean, range(2, 3)) == []
    with pytest.raises(ValueError, match="has 9600 samples"):
        payloads(clean[1:])


class Listener:
    """A user with a block in subframes 3 and 4 of each half-frame, who knows what was sent."""

    def __init__(self, rng, mcs):
        self.receiver, self._counts = CellReceiver(CARRIER, [70]), itertools.count()
        grant = Grant(70, ALL_PRBS, mcs, aggregation_level=2)
        self._contents = one_block(rng, CARRIER, 3, grant) | one_block(rng, CARRIER, 4, replace(grant, ndi=1))
        self._samples = CellTransmitter(CARRIER).half_frame(0, self._contents)

    def listen(self, half_frames, air):
        """`air` takes the samples and their times. Gives the share of blocks that passed, and on each carrier
        the power of the symbols' errors over what `sinr` and what `carrier_sinr` said."""
        passed, sums = 0, np.zeros((3, 72))
        for count in itertools.islice(self._counts, half_frames):
            seconds = (9600 * count + np.arange(9600)) / 1.92e6
            for block in self.receiver.receive(air(self._samples, seconds), 0, 0):
                grant, payload = self._contents[block.subframe].blocks[0]
                places, sent = pdsch.encode(CARRIER, block.subframe, 1, grant, payload)
                misses, carriers = power(block.symbols - sent), places % 72
                weights = misses * block.sinr, misses * self.receiver.carrier_sinr[carriers], None
                sums += [np.bincount(carriers, each, 72) for each in weights]
                passed += block.payload == payload
        return passed / (2 * half_frames), sums[:2] / np.maximum(sums[2], 1)


@pytest.mark.parametrize(
    ("last_delay", "doppler_hz", "least_db", "most_db"),
    [(0, 0, 0, 0.3), (0, 70, 0.2, 0.8), (32, 0, 0.4, 1.2)],
)
def test_the_estimate_costs_what_the_channel_needs_and_says_so(
    rng, last_delay, doppler_hz, least_db, most_db
):
    """The channel is an all-pass, whose delay sweeps across the band, so the true SNR is 25 dB everywhere."""
    k = np.fft.fftfreq(128, 1 / 128)
    response = np.exp(-2j * np.pi * last_delay * (k / 2 + k**2 / 200) / 128)

    def air(samples, seconds):
        faded = modulate(demodulate(samples.reshape(60, 160)) * response).ravel()
        return with_noise(rng, faded * np.exp(2j * np.pi * doppler_hz * seconds), 25)

    listener = Listener(rng, 24)
    assert listener.listen(1, air)[0] == 1
    passed, ratios = listener.listen(20, air)
    assert passed == 1
    assert np.abs(to_db(ratios.mean(axis=1))).max() < 0.3
    assert least_db < 25 - to_db(listener.receiver.carrier_sinr.mean()) < most_db


def test_it_follows_a_channel_that_gains_an_echo(rng):
    listener, echo = Listener(rng, 24), Link(np.r_[1, np.zeros(24), 0.3])
    listener.listen(3, lambda samples, _: with_noise(rng, samples, 28))
    assert listener.listen(2, lambda samples, _: with_noise(rng, through(echo, samples), 28))[0] == 1


@pytest.mark.parametrize(
    "subcarriers", [(-2.7, -0.6, 1.3, 2.5), (-3, -1, -1.02, 2)], ids=["any", "between CRS"]
)
def test_it_learns_leaking_tones_and_forgets_a_burst(rng, subcarriers):
    link = Link(np.array([0.95, 0.3j]))

    def air(samples, seconds):
        tones = np.exp(2j * np.pi * 15e3 * np.outer(subcarriers, seconds)).sum(axis=0)
        return with_noise(rng, through(link, samples) + tones / from_db(30) ** 0.5, 25)

    listener = Listener(rng, 25)
    listener.listen(4, air)
    passed, ratios = listener.listen(40, air)
    assert passed == 1
    assert np.abs(to_db(ratios.mean(axis=1))).max() < 0.5
    assert np.abs(to_db(ratios)).max() < 1.5
    usual_db = to_db(listener.receiver.carrier_sinr)
    assert usual_db[33:39].min() < 12 < 20 < usual_db[:20].min()
    assert listener.listen(1, lambda *sent: with_noise(rng, air(*sent), -10))[0] == 0
    assert listener.listen(2, air)[0] == 1
    assert np.median(to_db(listener.receiver.carrier_sinr) - usual_db) == pytest.approx(0, abs=0.7)


def test_failed_blocks_teach_it_the_tones_that_no_crs_meets(rng):
    def air(samples, seconds):
        tones = np.exp(2j * np.pi * 15e3 * np.outer([-3, -1, 1, 3], seconds)).sum(axis=0)
        return with_noise(rng, samples + tones / from_db(30) ** 0.5, 25)

    listener = Listener(rng, 27)
    first, _, later = (listener.listen(half_frames, air)[0] for half_frames in (1, 2, 5))
    assert (first, later) == (0, 1)
