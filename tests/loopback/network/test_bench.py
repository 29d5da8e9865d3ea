"""Short channels, Pluto's filters and free-running clocks."""

import numpy as np
import pytest

from loopback.network import Network
from phy.numerology import HALF_FRAME_NUMBERS, SAMPLE_RATE_HZ
from radios.report.rows import median_sinr_error_db, rate_of_streams
from radios.scenario import load_scenario

SEEDS = (20, 21, 22)
APART = ("channel.crystals_ppm.mbs=25", "channel.crystals_ppm.sbs0=-25")


def test_the_macro_users_lose_little_against_a_good_baseline(link):
    runs = [link("bench", seed=seed) for seed in SEEDS]
    assert np.mean([max(user["worst_window_loss_db"] for user in run.mue) for run in runs]) <= 0.5
    for user in (user for run in runs for user in run.mue):
        assert user["worst_window_loss_db"] <= 1.5
        assert np.mean(user["quiet_sinr_db"]) == pytest.approx(
            np.mean(user["predicted_quiet_sinr_db"]), abs=1.5
        )
        assert median_sinr_error_db(user) <= 1


def test_the_papers_precoder_costs_more_here(link):
    losses = [
        link("bench", "small.precoder=cia", "small.receiver=ofdm", seed=seed).loss_db for seed in SEEDS[:2]
    ]
    assert np.mean(losses) > 1


def test_the_block_receiver_gets_the_rate_and_the_ofdm_receiver_does_not(link):
    users = [link("bench", seed=seed).sue[0] for seed in SEEDS]
    assert 490e3 < np.mean([user["goodput_bps"] for user in users]) < 630e3
    narrow = link("bench", "small.protected_windows=[-1,6]", seed=SEEDS[0], frames=16).sue[0]
    assert narrow["rate_logdet"] >= 0.7
    assert 1.4 < narrow["goodput_bps"] / users[0]["goodput_bps"] < 1.8
    for user in users:
        assert rate_of_streams(user) >= 0.75 * user["rate_logdet"]
    ofdm = link("bench", "small.receiver=ofdm", seed=SEEDS[0]).sue[0]
    assert users[0]["rate_logdet"] >= 10 * max(ofdm["rate_logdet"], ofdm["predicted_rate_logdet"])


def test_the_macro_users_keep_their_goodput(link):
    def goodput_bps(*overrides):
        return sum(
            user["goodput_bps"]
            for seed in SEEDS[:2]
            for user in link("bench-ideal", *overrides, seed=seed).mue
        )

    alone = goodput_bps("small.cells=0")
    assert goodput_bps() == pytest.approx(alone, rel=0.03)
    assert goodput_bps("small.precoder=random") < alone / 2


@pytest.mark.parametrize(
    "overrides",
    [
        ("channel.model=flat",),
        ("channel.model=etu",),
        ("channel.model=rayleigh",),
        ("air.carrier_hz=2.4e9", *APART),
        ("small.cells=4",),
        ("macro.users=6",),
        ("channel.path_gain_db.mbs-sbs0=40",),
        (
            "channel.dc_offset_db=-40",
            "channel.iq_gain_db=0.05",
            "channel.iq_phase_deg=0.3",
            "channel.adc_bits=12",
        ),
    ],
    ids=lambda overrides: overrides[0],
)
def test_other_benches(link, overrides):
    run = link("bench-ideal", *overrides, seed=SEEDS[0])
    assert run.loss_db <= 0.5
    assert all(cell["silent_half_frames"] == 0 for cell in run.sbs)
    assert sum(user["rate_logdet"] for user in run.sue) > 0.3


def test_a_long_channel_that_differs_by_direction_defeats_only_a_cell_that_trusts_the_uplink(link):
    bench = "bench", "channel.model=rayleigh", "small.protected_windows=off"
    for user in link(*bench, "small.assumed_reciprocity=1", seed=SEEDS[0]).mue:
        assert 3 < user["loss_db"] == pytest.approx(user["predicted_loss_db"], abs=0.5)
    wary = link(*bench, seed=SEEDS[0], frames=24)
    assert wary.loss_db < 0.5
    assert wary.sbs[0]["silent_half_frames"] == 0


def test_leaked_carriers_are_not_counted_as_cells():
    network, heard = Network(load_scenario("bench"), seed=2), set()
    for _ in range(120):
        network.step()
        heard.add(network.stations["sbs0"]._measurements()["cells_heard"])
    assert heard - {None, 0} == {1}


def test_under_doppler_the_cell_gives_up_its_own_rate_first(link):
    still = link("bench", "channel.model=etu", seed=SEEDS[0])
    fading = link("bench", "channel.model=etu", "channel.doppler_hz=5", seed=SEEDS[0])
    unaware = link("bench", "channel.model=etu", "channel.doppler_hz=5", "small.precoder=cia", seed=SEEDS[0])
    assert fading.loss_db < 1 < unaware.loss_db
    assert fading.sbs[0]["sending_half_frames"] > 60
    assert 0 < fading.sue[0]["rate_logdet"] < still.sue[0]["rate_logdet"]


@pytest.mark.parametrize(("precoder", "inside"), [("bounded", True), ("cia", False)])
def test_the_cell_stays_in_the_band(precoder, inside):
    network = Network(load_scenario("bench", [*APART, f"small.precoder={precoder}"]), SEEDS[0])
    sent = np.concatenate([network.step()["sbs0"] for _ in range(80)])
    spectrum = np.abs(np.fft.fft(sent)) ** 2
    frequencies_hz = np.fft.fftfreq(len(sent), 1 / SAMPLE_RATE_HZ)
    for centre_hz in (0, network.stations["sbs0"].status().frequency_offset_hz):  # its own, and the macro's
        outside = spectrum[np.abs(frequencies_hz - centre_hz) > 0.555e6].sum() / spectrum.sum()
        assert (10 * np.log10(outside) <= -27) == inside


def test_lock_holds_at_50_ppm_past_the_frame_numbers_wrap(link):
    frames = HALF_FRAME_NUMBERS // 2 + 20
    run = link("bench", *APART, "macro.users=1", seed=SEEDS[0], frames=frames)
    assert run.sbs[0]["frames"] == frames
    assert run.sbs[0]["silent_half_frames"] == 0
    assert run.loss_db <= 0.5
    assert run.sue[0]["block_error_rate"] < 0.05


def test_a_macro_user_whose_cell_is_masked_still_records_the_harm(link):
    """If it stopped sounding, the cell would fall silent, and the control would seem harmless."""
    run = link("bench", "channel.model=flat", "small.precoder=random", "channel.path_gain_db.mbs-mue0=-15")
    assert run.sbs[0]["silent_half_frames"] == 0
    assert run.mue[0]["loss_db"] == pytest.approx(run.mue[1]["loss_db"], abs=1.5)
    assert run.loss_db > 20
