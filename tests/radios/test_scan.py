import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.signal

from phy.arrays import complex_normal
from phy.lte import broadcast_grid
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.ofdm import modulate
from phy.resample import rotate
from radios.cli import run_command
from radios.recordings import Recorder
from radios.scan import scan

SRSRAN_FILES = [
    "tdd_ext_pci1_sfn100.cf32",
    "tdd_ext_pci150_sfn428.cf32",
    "fdd_ext_pci1_sfn4.cf32",
    "signal.1.92M.dat",
    "signal.1.92M.amar.dat",
]


@pytest.fixture
def run(capsys):
    def run(*args):
        with pytest.raises(SystemExit) as exit_info:
            run_command(scan, [str(arg) for arg in args])
        return exit_info.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def found(run):
    def found(*args):
        status, out, err = run(*args, "--json")
        assert status == 0, err
        return json.loads(out)

    return found


@pytest.fixture(scope="module")
def frames():
    """Frames 300 and 301 of cell 77."""
    return modulate(np.array([broadcast_grid(77, 300), broadcast_grid(77, 301)])).ravel()


def save(path, samples):
    samples.astype(np.complex64).tofile(path)
    return path


@pytest.mark.parametrize("name", SRSRAN_FILES)
def test_srsrans_files_clean_and_impaired(outside_data, tmp_path, rng, found, name):
    truth = json.loads((outside_data / "lte/expected.json").read_text())[name]
    expected = {key: truth[key] for key in ("cell_id", "duplex", "cp", "sfn", "prbs", "ports")}
    clean = found(outside_data / "lte" / name)
    assert clean == expected | {"frame_start_sample": 0, "cfo_hz": pytest.approx(0, abs=300)}

    samples = np.fromfile(outside_data / "lte" / name, np.complex64)
    noise_rms = np.std(samples[960:1500]) / 2  # 6 dB under the PBCH's blocks
    for offset_hz in (-50e3, rng.uniform(-50e3, 50e3), 50e3):
        delay = int(rng.integers(FRAME_SAMPLES - 100))
        echoes = np.array([1, 0, 0.5, 0, 0, 0.3]) * np.exp(2j * np.pi * rng.random(6))
        impaired = rotate(np.convolve(np.pad(samples, (delay, 0)), echoes), 0, offset_hz / SAMPLE_RATE_HZ)
        impaired += noise_rms * complex_normal(rng, len(impaired))
        assert found(save(tmp_path / "impaired.cf32", impaired)) == expected | {
            "frame_start_sample": pytest.approx(delay, abs=1),
            "cfo_hz": pytest.approx(clean["cfo_hz"] + offset_hz, abs=100),
        }


def test_noise_is_no_cell_and_status_1(tmp_path, rng):
    path = save(tmp_path / "noise.cf32", complex_normal(rng, 4 * FRAME_SAMPLES))
    done = subprocess.run(
        [sys.executable, "-m", "radios.scan", path], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert "no cell" in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(("rate", "up", "down"), [("2.048M", 16, 15), ("2.4e6", 5, 4), ("3840000", 2, 1)])
def test_another_rate_needs_the_flag_that_the_message_names(tmp_path, frames, run, found, rate, up, down):
    path = save(tmp_path / "a.cf32", scipy.signal.resample_poly(frames[6000:], up, down))
    status, _, err = run(path)
    assert status == 1
    assert "--sample-rate" in err
    cell = found(path, "--sample-rate", rate)
    assert (cell["cell_id"], cell["sfn"], cell["frame_start_sample"]) == (77, 301, 13_200 * up // down)


@pytest.mark.parametrize("noise_rms", [0, 0.05])
def test_a_short_burst_late_in_a_long_recording(tmp_path, rng, frames, found, noise_rms):
    samples = np.pad(frames, (2_500_000, 1000))
    samples += noise_rms * complex_normal(rng, len(samples))
    cell = found(save(tmp_path / "a.cf32", samples), "--max-offset-khz", 5)
    assert (cell["sfn"], cell["frame_start_sample"]) == (300, 2_500_000)


def test_no_search_spans_a_gap(tmp_path, frames, found):
    with Recorder(tmp_path / "a", metadata={}, carrier_hz=915e6) as recorder:
        recorder.write(frames[3000:8000])
        recorder.mark_gap()
        recorder.write(frames[3000:])
    cell = found(tmp_path / "a")
    assert (cell["sfn"], cell["frame_start_sample"]) == (301, 5000 + FRAME_SAMPLES - 3000)


def test_the_table(tmp_path, frames, run):
    status, out, _ = run(save(tmp_path / "a.cf32", frames))
    assert status == 0
    for text in ("77", "TDD, extended prefix", "6 PRBs (1.4 MHz)", "300 starts at sample 0"):
        assert text in out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["missing.cf32"], "does not exist"),
        (["a.cf32", "--sample-rate", "fast"], "'fast' is not a rate"),
        (["a.cf32", "--max-offset-khz", "-50"], "give 0 or more"),
        (["a.cf32", "--set", "air.carrier_hz=1e9"], "leave them out for a recording"),
        (["ip:127.0.0.1", "--format", "cu8"], "leave them out for a radio"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, args, message):
    status, out, err = run(*args)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
