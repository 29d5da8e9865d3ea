import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal

from phy.arrays import complex_normal
from phy.lte import broadcast_grid, find_cell
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.ofdm import modulate
from phy.resample import rotate
from radios.cli import run_command
from radios.recordings import Recorder, Recording
from radios.scan import scan
from tests.radios.recordings.test_reader import write_pair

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


def test_every_cell_as_a_list_and_as_a_table(tmp_path, frames, run, found):
    other = modulate(np.array([broadcast_grid(300, 7), broadcast_grid(300, 8)])).ravel()
    path = save(tmp_path / "a.cf32", frames + 2 * rotate(np.roll(other, 500), 0, 0.01))
    cells = found(path, "--all", "--max-offset-khz", 50)
    assert [(each["cell_id"], each["sfn"], each["frame_start_sample"]) for each in cells] == [
        (300, 7, 500),
        (77, 300, 0),
    ]
    assert [each["power_db"] for each in cells] == [0, pytest.approx(-6, abs=0.3)]
    rows = [line.split() for line in run(path, "--all", "--max-offset-khz", 50)[1].splitlines()]
    assert [row[:2] for row in rows] == [["cell", "power"], ["300", "0.0"], ["77", f"{cells[1]['power_db']}"]]


def test_the_flags_in_the_note_bring_a_replay_onto_the_cell(tmp_path, frames, run):
    samples = rotate(scipy.signal.resample_poly(frames, 2, 1), 0, -1.2 / 3.84)
    path = save(tmp_path / "a.cf32", samples.imag + 1j * samples.real)
    status, out, err = run(path, "--sample-rate", "3.84M", "--json")
    assert (status, json.loads(out)["iq_swapped"]) == (0, True)
    assert "I and Q are swapped" in err
    assert "--swap-iq --offset-khz -1200.0\n" in err
    with Recording(path, sample_rate_hz=3.84e6, swap_iq=True, offset_hz=-1200e3) as recording:
        cell = find_cell(np.concatenate([chunk.samples for chunk in recording.chunks()]))
    assert (cell.cell_id, cell.cfo_hz) == (77, pytest.approx(0, abs=50))


def test_each_channel_is_tried_unless_one_is_named(tmp_path, rng, frames, run):
    both = np.column_stack([complex_normal(rng, 9600), frames[:9600]]).astype(np.complex64)
    path = write_pair(tmp_path / "a", overall={"core:num_channels": 2}, content=both.tobytes())
    status, _, err = run(path)
    assert (status, err) == (0, "note: to replay it, give a station --channel 1\n")
    status, _, err = run(path, "--channel", 0)
    assert (status, "--channel" in err) == (1, True)
    both[:, 1] = both[:, 0]
    status, _, err = run(write_pair(tmp_path / "a", overall={"core:num_channels": 2}, content=both.tobytes()))
    assert (status, "--channel" in err) == (1, False)


def without_pbch(frames):
    blocks = frames.reshape(2, 120, 160).copy()
    blocks[:, 6:10] = 0
    return blocks.ravel()


@pytest.mark.parametrize(
    ("make", "options", "said", "flags"),
    [
        (without_pbch, [], r"PSS and SSS of cell 77 \(near \+0 kHz\).*no MIB.*antenna", set()),
        (lambda frames: frames[5000:15_000], [], "cell 77.*no MIB.*record for longer", set()),
        (lambda frames: frames[3000:8000], [], "no cell.*record for longer", set()),
        (lambda frames: 0 * frames, [], "no cell.*samples are alike", set()),
        (lambda frames: frames.real[::-1].cumsum() + 0j, [], "no cell.*tuned to the middle", set()),
        (
            lambda frames: rotate(frames, 0, 0.2),
            ["--max-offset-khz", 125],
            "within 125 kHz",
            {"--max-offset-khz"},
        ),
        (lambda frames: frames, ["--sample-rate", "2M"], "leave out --sample-rate", {"--sample-rate"}),
    ],
    ids=["no PBCH", "second half-frame", "short", "silent", "no LTE", "beyond the limit", "wrong flag"],
)
def test_an_error_names_no_flag_that_cannot_help(tmp_path, frames, run, make, options, said, flags):
    """The file's header gives its rate and its format."""
    samples = make(frames)
    scipy.io.wavfile.write(tmp_path / "a.wav", 1_920_000, np.column_stack([samples.real, samples.imag]))
    status, out, err = run(tmp_path / "a.wav", *options)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert re.search(said, err)
    assert set(re.findall(r"--[a-z-]+", err)) == flags


CELL_142 = {"cell_id": 142, "duplex": "fdd", "prbs": 100, "ports": 2, "sfn": 588, "cfo_hz": -41.8e3}
OTHER_ANSWERS = {
    "real_offset_136khz.cu8": {"cell_id": 29, "duplex": "tdd", "prbs": 100, "ports": 2, "cfo_hz": -135.8e3},
    "ports4.cu8": {"cell_id": 376, "duplex": "fdd", "prbs": 50, "ports": 4, "sfn": 100, "cfo_hz": 0},
    "hackrf_20M_offset_2MHz.cs8": CELL_142 | {"cfo_hz": 1958.2e3},
    "tone_10db.cs16": {"cell_id": 68, "duplex": "tdd", "prbs": 100, "ports": 2, "cfo_hz": -87.976e3},
}


def test_files_as_other_tools_save_them(outside_data, found, monkeypatch):
    monkeypatch.chdir(outside_data / "ordinary")
    cases = json.loads(Path("cases.json").read_text())
    assert len(cases) == 26
    for case in cases:
        right = OTHER_ANSWERS.get(case["file"], CELL_142)
        assert f"cell {right['cell_id']}" in case["right"]
        cell = found(*case["command"].split()[3:])
        assert cell == cell | right | {"cfo_hz": pytest.approx(right["cfo_hz"], abs=150)}, case["command"]


def test_real_captures_give_a_listed_cell_or_one_whose_frames_count_on(outside_data, tmp_path, found):
    for capture in json.loads((outside_data / "captures/truth.json").read_text()):
        path, truth = outside_data / "captures" / capture["file"], capture["truth"]
        cell = found(path)
        assert [cell[key] for key in ("duplex", "cp", "prbs")] == [
            truth["duplex"],
            truth["cp"],
            truth["prbs"],
        ]
        assert truth["cfo_hz"] is None or cell["cfo_hz"] == pytest.approx(truth["cfo_hz"], abs=150)
        if cell["cell_id"] not in truth["cell_ids"]:
            (tmp_path / "later.cu8").write_bytes(path.read_bytes()[2 * 8 * FRAME_SAMPLES :])
            later = found(tmp_path / "later.cu8")
            assert later["cell_id"] == cell["cell_id"]
            assert later["sfn"] - cell["sfn"] in range(7, 25)  # one recorder lost 16 frames on the way


def test_a_real_sites_three_sectors_are_all_listed(outside_data, found):
    cells = found(outside_data / "captures/f2564.9_s1.92_g0.cu8", "--all", "--max-offset-khz", 50)
    assert cells[0]["cell_id"] == 29
    assert {27, 28, 29} <= {each["cell_id"] for each in cells}
