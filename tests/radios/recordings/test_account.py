import re

import pytest
import scipy.io
import scipy.io.wavfile

from radios.recordings import Recording
from tests.radios.recordings.reading import PAIRS, SAMPLES

GQRX = "gqrx_20240101_120000_806000000_2400000_fc.raw"


@pytest.fixture(scope="module")
def files(folder):
    for name in ("a.cf32", "a.dat", GQRX):
        SAMPLES.tofile(folder / name)
    scipy.io.wavfile.write(folder / "a.wav", 2_400_000, PAIRS.astype("i2"))
    scipy.io.savemat(folder / "bare.mat", {"x": SAMPLES})
    scipy.io.savemat(folder / "rated.mat", {"x": SAMPLES, "Fs": 2.4e6})
    return folder


@pytest.mark.parametrize(
    ("name", "options", "flags", "words", "is_noted"),
    [
        (
            "a.cf32",
            {},
            ["--sample-rate"],
            "cf32 at 1.92 Msps (format as its suffix says; rate assumed)",
            False,
        ),
        ("a.dat", {}, ["--sample-rate", "--format"], "format guessed from its suffix", False),
        ("a.dat", {"sample_format": "ci16", "sample_rate_hz": 2e6}, [], "ci16 at 2 Msps, as given", False),
        (GQRX, {}, ["--sample-rate"], "read as cf32 at 2.4 Msps, as its gqrx name says", True),
        ("a.wav", {}, [], "ci16 at 2.4 Msps, as its header says", False),
        (
            "a.wav",
            {"sample_rate_hz": 2e6},
            ["--sample-rate"],
            "rate as given, though its header says 2.4 Msps",
            False,
        ),
        (
            "a.wav",
            {"sample_format": "ci8"},
            ["--format"],
            "format as given, though its header says ci16",
            False,
        ),
        ("bare.mat", {}, ["--sample-rate"], "'x' was read as cf32 at 1.92 Msps (rate assumed)", True),
        ("rated.mat", {"sample_format": "cu8"}, [], "cf32 at 2.4 Msps (rate as its variable Fs says)", True),
    ],
)
def test_advice_names_only_the_flags_that_could_help(files, name, options, flags, words, is_noted):
    with Recording(files / name, **options) as recording:
        assert re.findall(r"--[\w-]+", recording.advice) == flags
        assert words in recording.advice
        assert [words in note for note in recording.notes[:1]] == [True] * is_noted
