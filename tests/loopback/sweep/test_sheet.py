import csv
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopback.sweep.sheet import from_text, read_sheet, to_text, write_sheet

FORMULAS = ["=1+1", "+1", "-1 to 6", "@SUM(A1)", "\t=1", "\r=1", "  =1", "a;=1", 'a;"=1', "a\n=1", "＝1"]


def has_a_formula(text):
    """Wherever a spreadsheet might start a cell."""
    return any(re.match(r'[\s"]*[-+=@＝]', part) for part in re.split(r"[;\t\r\n]", text))


def test_no_text_can_become_a_formula_and_numbers_stay_numbers(tmp_path):
    rows = [{"=name": text, "loss_db": -0.25} for text in FORMULAS]
    write_sheet(tmp_path / "a.csv", ["=name", "loss_db"], rows)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        texts, numbers = zip(*csv.reader(file), strict=True)
    assert all(map(has_a_formula, FORMULAS))
    assert not any(map(has_a_formula, texts))
    assert set(numbers) == {"loss_db", "-0.25"}
    assert list(read_sheet(tmp_path / "a.csv")) == rows


@settings(derandomize=True, deadline=None)
@given(st.text("=-+@';\t\r\n\" a", min_size=1))
def test_any_text_is_guarded_and_comes_back(text):
    assert not has_a_formula(to_text(text))
    assert from_text(to_text(text)) == text


@settings(derandomize=True, deadline=None)
@given(
    st.none()
    | st.booleans()
    | st.integers(-(2**64), 2**64)
    | st.floats(allow_nan=False, allow_infinity=False)
)
def test_any_number_comes_back_whole(value):
    assert repr(from_text(to_text(value))) == repr(value)


def test_a_sheet_that_is_cut_off_leaves_the_earlier_one(tmp_path):
    def rows():
        yield {"a": 2}
        raise KeyboardInterrupt

    write_sheet(tmp_path / "a.csv", ["a"], [{"a": 1}])
    with pytest.raises(KeyboardInterrupt):
        write_sheet(tmp_path / "a.csv", ["a"], rows())
    assert [list(read_sheet(file)) for file in tmp_path.iterdir()] == [[{"a": 1}]]
