import csv
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.recordings.formats import text
from tests.radios.recordings.reading import (
    OTHER_SAMPLES,
    PAIRS,
    SAMPLES,
    assert_holds,
    assert_survives,
    damages,
    examples,
    pipe,
    refusal,
)

EIGHTHS = (PAIRS / 8).tolist()
VSA_HEADER = "InputZoom\tTRUE\nInputCenter\t0\nXDelta\t0.00000041666666667\nFreqValidMin\t-1.2e+06\nY\n"


@pytest.fixture(autouse=True, scope="module")
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_BLOCK_CHARACTERS", 5000)
        yield


def write(folder, row, header="", encoding="utf-8"):
    lines = (
        row.format(i=i, q=q, n=n, t=n / 2.4e6, us=n / 2.4, z=complex(i, q))
        for n, (i, q) in enumerate(EIGHTHS)
    )
    (folder / "a.bin").write_text(header + "".join(lines), encoding, newline="")
    return folder / "a.bin"


@settings(examples, max_examples=80)
@given(
    marks=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (" ", ","), (",", ",")]
    ),
    number=st.sampled_from(["g", ".3f", "+.6e"]),
    clock=st.sampled_from([None, "time", "index"]),
    has_names=st.booleans(),
    comment=st.sampled_from(["", "# 2 channels, 806 MHz", "% captured 2024-01-01"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes(
    folder, marks, number, clock, has_names, comment, line_end, encoding, quoting
):
    delimiter, point = marks
    file = io.StringIO()
    file.write(comment and comment + line_end)
    writer = csv.writer(file, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    if has_names:
        writer.writerow([clock] * bool(clock) + ["I", "Q"])
    for n, pair in enumerate(EIGHTHS[:400]):
        cells = {None: [], "time": [f"{n / 2.4e6:.6e}"], "index": [str(n)]}[clock] + [
            format(each, number) for each in pair
        ]
        writer.writerow([cell.replace(".", point) for cell in cells])
    (folder / "a.csv").write_text(file.getvalue(), encoding, newline="")
    assert_holds(folder / "a.csv", SAMPLES[:400], 2.4e6 if clock == "time" else 1.92e6)


@pytest.mark.parametrize(
    ("row", "header", "rate_hz"),
    [
        ("{i:g}, {q:g}, \n", "", 1.92e6),  # the IIO oscilloscope's CSV
        ("{i:g}\t{q:g}\t\n", VSA_HEADER, 2.4e6),  # and its VSA file
        ("{i:g}\t{q:g}\n", "TEXT\n", 1.92e6),  # and its waveforms
        ("{i:g}, {q:g}\n", "# recorded at sample rate: 2.4 MHz\n\n", 2.4e6),
        ("{i:g},{q:g}\n", "Points,1200\nSample Rate (Hz),2400000\n", 2.4e6),
        ("{i:12.4f}{q:12.4f}\n", "# fs=2.4e6\n", 2.4e6),
        ("{q},{i}\n", "imag,real\n", 1.92e6),
        ("{n},{t:.6f},{i},{q},{i}\n", "Sample,Time (s),I (V),Q (V),Power\n", pytest.approx(2.4e6, 1e-3)),
        ("{us:.4f},{i},{q}\n", "t [µs],CH1,CH2\n", 2.4e6),
        ("2024-01-01 12:00:00,{i},{q}\n", "when,a,b\n", 1.92e6),
        ("{i}, {q};\n", "", 1.92e6),
        ("({i},{q})\n", "", 1.92e6),
        ("{i}{q:+}j\n", "", 1.92e6),
        ("{i}{q:+}i\n", "iq\n", 1.92e6),
        ("{z}\n", "", 1.92e6),
        ("{t},{i} + {q}i\n", "", 2.4e6),
        ("{z},", "", 1.92e6),
        ("{i}{q:+}i ", "# fs = 2400000\n", 2.4e6),
    ],
)
def test_spellings(tmp_path, row, header, rate_hz):
    assert_holds(write(tmp_path, row, header), rate_hz=rate_hz, sample_format="ci16")


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.savetxt(path, SAMPLES),
        lambda path: np.savetxt(path, PAIRS, header="I Q"),
        lambda path: np.savetxt(path, PAIRS.T, delimiter=","),
        lambda path: SAMPLES.tofile(path, sep=", "),
        lambda path: pd.DataFrame(PAIRS).to_csv(path),
        lambda path: pd.DataFrame({"iq": SAMPLES}).to_csv(path),
    ],
)
def test_what_numpy_and_pandas_write(tmp_path, save):
    save(tmp_path / "a.txt")
    assert_holds(tmp_path / "a.txt")


def test_four_columns_are_two_channels_and_three_need_a_choice(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", np.hstack([PAIRS, PAIRS[::-1]]), "%d")
    assert_holds(path, OTHER_SAMPLES, channel=1)
    path = write(tmp_path, "{q},{i},{q}\n", "a,b,c\n")
    assert refusal(path).endswith("give --array with one of 'a,b', 'b,c'")
    assert_holds(path, array="b,c")


@pytest.mark.parametrize("row", ["{i}\n{q}\n", "{i},{q},"])
def test_real_values_in_turn_need_the_users_word(tmp_path, row):
    path = write(tmp_path, row)
    assert_holds(path, sample_format=refusal(path).split()[-1])


def test_a_bad_line_is_named_an_empty_cell_is_nan_and_a_cut_line_is_dropped(tmp_path, caplog):
    lines = write(tmp_path, "{i},{q}\n", "I,Q\n").read_text().splitlines()
    (path := tmp_path / "a.csv").write_text("\n".join([*lines[:900], "overflow", *lines[900:]]))
    assert "'overflow' in line 901" in refusal(path)
    path.write_text("\n".join([*lines, ",", "12"]))
    assert_holds(path, np.append(SAMPLES, 0))
    assert "last line is cut off" in caplog.text


@pytest.mark.parametrize("start", [b"", b"1,2\n" * 5000])
def test_a_line_without_end_is_refused(monkeypatch, start):
    monkeypatch.setattr(text, "_MAX_VECTOR_BYTES", 10**5)
    with pipe(itertools.chain([start], itertools.repeat(b"1,2," * 1000))) as path:
        assert refusal(path).endswith("give a line for each sample")


def test_prose_is_no_table(tmp_path):
    (tmp_path / "a.cf32").write_text("<html>\n404: not found\n</html>\n")
    assert "no table of numbers" in refusal(tmp_path / "a.cf32")


@examples
@given(
    st.sampled_from(["t;I;Q\n0;1,5;2\n1;3;4\n2;5;6\n", "# fs=2e6\n(1+2j)\n(3-4j)\n", "1,2," * 40]), damages
)
def test_damage(folder, content, damage):
    assert_survives(folder / "a.csv", content.encode(), (damage[0], damage[1] // 30), sample_format="cf32")


@examples
@given(st.text('0123456789012,,,;.e-+ij \t\n\n\n#"()IQnaf', max_size=60))
def test_any_text(folder, content):
    assert_survives(folder / "a.csv", content.encode(), ([], 0))


def test_times_rounded_to_microseconds_still_give_a_wide_captures_rate(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 2**18)
    pairs = np.tile(PAIRS, (8, 1))
    np.savetxt(tmp_path / "a.csv", np.column_stack([np.arange(len(pairs)) / 30.72e6, pairs]), "%f")
    assert_holds(tmp_path / "a.csv", np.tile(SAMPLES, 8), 30.72e6)
