"""Someone else's OFDM receiver. It shares nothing with our stations but the macro's pilots."""

import numpy as np

from phy.waveform.frame import MACRO_PILOT_BLOCKS
from phy.waveform.pilots import private_pilots

SUBCARRIERS = np.r_[-36:0, 1:37]
TAPS = np.arange(-15, 17)
FIRST_BLOCK = 240  # of frame 0 in the macro's stream, after its radio's lead


def on_the_macros_clock(heard, air, user, places, carrier_hz):
    """The samples at these places in the macro's stream, as its first path delivers them."""
    (macro_start, macro_next), (start, next) = (
        [air.true_sample(name, n) for n in (0, 1)] for name in ("mbs", user)
    )
    slowness = (macro_next - macro_start) / (next - start)
    own = (macro_start - start) / (next - start) + slowness * places
    near = np.floor(own).astype(int)[..., None] + TAPS
    offsets = own[..., None] - near
    centred = heard[near] * np.exp(-2j * np.pi * carrier_hz * (1 / slowness - 1) / 1.92e6 * near)
    return np.sum(centred * np.sinc(offsets) * np.cos(np.pi * offsets / 32) ** 2, axis=-1)


def loss_db(heard, air, scenario, user, windows, first_frame):
    """For FFT windows so many samples early: the rise in the pilots' scatter over that in quiet frames."""
    own = np.array_split(np.arange(72), scenario.macro.users)[user]
    scatters = {True: [], False: []}
    for half_frame in range(2 * first_frame, len(heard) // 9600 - 5):
        places = (FIRST_BLOCK + half_frame * 60 + MACRO_PILOT_BLOCKS[:, None]) * 160 + np.arange(164)
        blocks = on_the_macros_clock(heard, air, f"mue{user}", places, scenario.air.carrier_hz)
        spectra = np.fft.fft([blocks[:, 32 - early : 160 - early] for early in windows])
        known = private_pilots("lte", scenario.macro.cell_id).symbols(half_frame)
        responses = (spectra[..., SUBCARRIERS] / known)[..., own]
        is_quiet = half_frame // 2 % scenario.small.quiet_every == 0
        scatters[is_quiet].append(np.var(responses, axis=1))
    rise = np.mean(scatters[False], axis=0) / np.mean(scatters[True], axis=0)
    return np.mean(10 * np.log10(rise), axis=1)
