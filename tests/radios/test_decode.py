import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from phy.arrays import complex_normal
from phy.lte import broadcast_grid
from phy.lte.block_sizes import block_bits
from phy.lte.carrier import Carrier
from phy.lte.dci import Grant
from phy.lte.pdcch import search_space
from phy.lte.signals import crs_carriers
from phy.lte.transmitter import CellTransmitter, SubframeContent
from radios import decode
from radios.cli import run_command
from radios.decoding import cell
from radios.recordings import Recorder
from tests.phy.lte import plain_cell
from tests.phy.lte.following.air import RATE_HZ, echoed, noise, recorded, save

VECTORS = ["tdd_ext_pci1_sfn100.cf32", "tdd_ext_pci302_sfn516.cf32", "fdd_norm_pci77_sfn40.cf32"]
KEYS = ("sfn", "subframe", "rnti", "mcs", "payload_hex")


@pytest.fixture
def run(capsys):
    def run(*args):
        with pytest.raises(SystemExit) as exit_info:
            run_command(decode.decode, [str(arg) for arg in args])
        return exit_info.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def decoded(run):
    def decoded(*args):
        status, out, err = run(*args, "--json")
        assert status == 0, err
        return [tuple(json.loads(line)[key] for key in KEYS) for line in out.splitlines()]

    return decoded


def transmit(carrier, frames, mcs=16):
    """Samples from frame 7 on, and what RNTI 70 is sent in each downlink subframe."""
    rng, transmitter, samples, blocks = (
        np.random.default_rng(carrier.cell_id),
        CellTransmitter(carrier),
        [],
        [],
    )
    for number in range(14, 14 + 2 * frames):
        contents = {}
        for subframe in filter(carrier.downlink_blocks, range(number % 2 * 5, number % 2 * 5 + 5)):
            first_cce, level = search_space(carrier, subframe, 1, 70)[0]
            own_mcs = mcs if number % 2 and subframe > 6 else 4
            grant = Grant(70, tuple(range(6)), own_mcs, first_cce=first_cce, aggregation_level=level)
            payload = rng.bytes(block_bits(carrier, subframe, grant) // 8)
            contents[subframe] = SubframeContent(1, [(grant, payload)])
            blocks.append((number // 2, subframe, 70, own_mcs, payload.hex()))
        samples.append(transmitter.half_frame(number, contents))
    return np.concatenate(samples), blocks


@pytest.fixture(scope="module")
def sent():
    return transmit(Carrier(1), frames=2)


@pytest.mark.parametrize("name", VECTORS)
def test_srsrans_blocks_clean_and_impaired(outside_data, tmp_path, rng, decoded, name):
    truth = json.loads((outside_data / "pdsch/expected.json").read_text())["files"][name]
    flags = [word for rnti in truth["rntis"] for word in ("--rnti", rnti)]

    def check(path, first_subframe):
        got = decoded(path, *flags)
        held = [each for each in truth["subframes"] if each["index"] >= first_subframe]
        wanted = [tuple((each | grant)[key] for key in KEYS) for each in held for grant in each["grants"]]
        assert sorted(got) == sorted(wanted)
        assert [each[:2] for each in got] == [each[:2] for each in wanted]

    check(outside_data / "pdsch" / name, 0)
    air = echoed(np.fromfile(outside_data / "pdsch" / name, np.complex64), {0: 0.8, 1.4: 0.5j, 5.7: -0.3})
    check(save(tmp_path / "a.cf32", recorded(air, rng, 4500.6, 70, -23e3, snr_db=35) + 0.1), 3)


def test_a_real_captures_system_information(outside_data, run):
    status, out, err = run(outside_data / "lte/signal.1.92M.amar.dat", "--rnti", "0xFFFF", "--rnti", "70")
    lines = out.splitlines()
    assert status == 0
    assert lines[0].startswith("cell 1: FDD, normal prefix, 1 antenna port")
    assert lines[3].split()[:8] == ["5.0", "656.5", "0xFFFF", "1A", "0-5", "2", "0", "144"]
    assert lines[3].endswith("  6040040300011a2d4018028180420c800000")
    assert lines[-2:] == [
        "RNTI 0xFFFF (65535): 2 blocks, 0 failed, 40.0 kbit/s",
        "RNTI 0x0046 (70): no grant",
    ]
    assert err == "note: cell 1 has no grant of DCI format 1 or 1A for RNTI 0x0046 (70) in 10 ms\n"


def test_a_macro_users_recording_under_a_small_cell(tmp_path, rng, decoded):
    macro, blocks = transmit(Carrier(1), frames=8, mcs=25)
    at = np.arange(len(macro))
    is_uplink = (at // 160 % 60 >= 22) & (at // 160 % 60 < 36)
    air = macro + noise(rng, len(at)) * np.where(is_uplink, 10, 2.4 * (at % 160 < 16))
    heard = recorded(np.pad(air, (9000, 0)), rng, ppm=50, offset_hz=45e3, snr_db=25)
    heard += sum(0.024 * np.exp(2j * np.pi * hz / RATE_HZ * np.arange(len(heard))) for hz in (0, 23e3, -6e3))
    with Recorder(tmp_path / "mue0-rx", metadata={"station": "mue0"}, carrier_hz=915e6) as recorder:
        recorder.write(np.pad(heard, (5000, 0)))
    assert decoded(tmp_path / "mue0-rx.sigmf-meta", "--rnti", 70) == blocks


def test_swapped_samples_of_another_rate_far_from_the_centre_in_a_pipe(rng, sent, run, monkeypatch):
    heard = recorded(sent[0], rng, offset_hz=300e3, snr_db=30, rate_hz=2.4e6)
    values = (2000 * np.stack([heard.imag, heard.real], axis=1)).astype("<i2")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(values.tobytes())))
    status, out, err = run("-", "--rnti", "0x46", "--format", "ci16", "--sample-rate", "2.4M", "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert (status, err) == (0, "note: I and Q are swapped, and were swapped back\n")
    assert [tuple(each[key] for key in KEYS) for each in lines] == sent[1]
    assert [each["time_s"] for each in lines[:4]] == pytest.approx([0, 0.001, 0.003, 0.004], abs=2e-6)
    assert 28 < np.median([each["sinr_db"] for each in lines]) < 31


def test_a_file_that_is_read_again_and_has_a_gap(tmp_path, sent, run, monkeypatch):
    monkeypatch.setattr(cell, "_KEPT_FILE_SAMPLES", 100)
    with Recorder(tmp_path / "rx", metadata={"station": "mue0"}, carrier_hz=915e6) as recorder:
        recorder.write(sent[0])
        recorder.mark_gap()
        recorder.write(sent[0][5000:])
    _, out, err = run(tmp_path / "rx.sigmf-meta", "--rnti", 70, "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert [tuple(each[key] for key in KEYS) for each in lines] == sent[1] + sent[1][2:]
    assert lines[-1]["time_s"] == pytest.approx(0.039 - 5000 / RATE_HZ, abs=2e-6)
    assert err == "note: cell 1 was lost and found again once\n"


def test_a_block_that_fails_has_no_payload(tmp_path, rng, sent, run):
    path = save(tmp_path / "a.cf32", recorded(sent[0], rng, snr_db=7))
    lines = [json.loads(line) for line in run(path, "--rnti", 70, "--json")[1].splitlines()]
    assert {(each["mcs"], each["crc_ok"], each["payload_hex"] is None) for each in lines} == {
        (4, True, False),
        (16, False, True),
    }
    table = run(path, "--rnti", 70)[1]
    assert table.count("CRC failed") == 4
    assert "16 blocks, 4 failed" in table


def test_a_tdd_cells_configurations_are_found_or_stated(tmp_path, decoded):
    samples, blocks = transmit(Carrier(9, cp="normal", ul_dl_config=4, special_subframe_config=2), frames=1)
    path = save(tmp_path / "a.cf32", samples)
    assert decoded(path, "--rnti", 70) == blocks
    assert decoded(path, "--rnti", 70, "--special-subframe-config", 0) == [blocks[0], *blocks[2:]]
    assert 4 not in [each[1] for each in decoded(path, "--rnti", 70, "--ul-dl-config", 3)]


def test_a_cell_is_chosen_by_its_id(tmp_path, sent, run, decoded):
    other, blocks = transmit(Carrier(200), frames=2)
    path = save(tmp_path / "a.cf32", np.concatenate([sent[0], other]))
    assert decoded(path, "--rnti", 70, "--cell-id", 200) == blocks
    status, _, err = run(path, "--rnti", 70, "--cell-id", 5, "--max-offset-khz", 20)
    assert status == 1
    assert "no cell 5 in" in err
    assert "(1, 200)" in err or "(200, 1)" in err


@pytest.mark.parametrize(
    ("args", "status", "words"),
    [
        ("cell.cf32 --rnti 0", 2, "an RNTI runs from 1 to 65535"),
        ("cell.cf32 --rnti 0x10000", 2, "an RNTI runs from 1 to 65535"),
        ("cell.cf32 --rnti ffff", 2, "write it in decimal or as 0x46"),
        ("cell.cf32", 2, "--rnti"),
        ("cell.cf32 --rnti 70 --special-subframe-config 9", 2, "extended prefix"),
        ("ip:127.0.0.1 --rnti 70", 2, "is a radio"),
        ("absent.cf32 --rnti 70", 2, "does not exist"),
        ("noise.cf32 --rnti 70 --max-offset-khz 20", 1, "no cell within 20 kHz"),
    ],
)
def test_a_failure_is_one_line(tmp_path, monkeypatch, rng, sent, run, args, status, words):
    monkeypatch.chdir(tmp_path)
    save("cell.cf32", sent[0]), save("noise.cf32", noise(rng, 24_000))
    got_status, out, err = run(*args.split())
    assert (got_status, out, err.count("\n")) == (status, "", 1)
    assert words in err


def test_a_wider_cell_is_refused_and_so_are_tdds_flags_for_fdd(outside_data, run):
    status, _, err = run(outside_data / "lte/signal.1.92M.dat", "--rnti", 70)
    assert (status, err.endswith("has 50 PRBs: only a 1.4 MHz cell (6 PRBs) can be decoded\n")) == (2, True)
    status, _, err = run(outside_data / "lte/signal.1.92M.amar.dat", "--rnti", 70, "--ul-dl-config", 2)
    assert (status, "is FDD: leave out --ul-dl-config" in err) == (2, True)


def test_ctrl_c_still_gives_the_summary(tmp_path, sent, run, monkeypatch):
    def interrupted(*args, whole=decode.decode_blocks):
        yield from whole(*args)
        raise KeyboardInterrupt

    monkeypatch.setattr(decode, "decode_blocks", interrupted)
    status, out, err = run(save(tmp_path / "a.cf32", sent[0]), "--rnti", 70)
    assert (status, err) == (130, "interrupted\n")
    assert "16 blocks, 0 failed" in out


def test_a_closed_pipe_ends_it_quietly(tmp_path, sent):
    command = [sys.executable, "-m", "radios.decode", save(tmp_path / "a.cf32", sent[0]), "--rnti", "70"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 1


@pytest.mark.parametrize("carrier", [Carrier(44, "fdd", "normal", ports=2), Carrier(301, ports=4)], ids=str)
def test_a_cell_with_transmit_diversity(decoded, tmp_path, rng, carrier):
    layout, ports, sent = carrier.layout, [], []
    in_body = np.concatenate([np.arange(-prefix, 128) for prefix in layout.prefix_samples])
    block_of = np.repeat(np.arange(layout.frame_blocks), layout.prefix_samples + 128)
    for sfn in (8, 9, 10):
        grant, payload = Grant(70, (1, 2, 3), 20, aggregation_level=2), rng.bytes(145)
        halves = [{}, {9: SubframeContent(1, [(grant, payload)])}]
        frame = np.hstack([plain_cell.half_frame(carrier, *each, 0.5, 0.5) for each in enumerate(halves)])
        for port in range(carrier.ports):
            kind = {"duplex": carrier.duplex, "cp": carrier.cp, "ports": carrier.ports, "port": port}
            grid = broadcast_grid(carrier.cell_id, sfn, **kind)
            crs_bins = np.r_[-36:0, 1:37][crs_carriers(carrier.cell_id, port)]
            grid[layout.crs_blocks(port)[:, None], crs_bins] = 0  # the frame has them already
            frame[port] += np.fft.ifft(grid, norm="ortho")[block_of, in_body]
        ports.append(frame)
        sent.append((sfn, 9, 70, 20, payload.hex()))
    heard = sum(np.convolve(port, complex_normal(rng, 3)) for port in np.hstack(ports))
    heard = (heard + 0.03 * complex_normal(rng, len(heard))) * np.exp(0.03j * np.arange(len(heard)))
    heard[777:].astype(np.complex64).tofile(tmp_path / "cell.cf32")
    assert decoded(tmp_path / "cell.cf32", "--rnti", 70) == sent
