import numpy as np
import pytest

from radios.recordings.dataset import READ_SAMPLES
from tests.radios.recordings.reading import SAMPLES, assert_holds, refusal


@pytest.mark.parametrize("count", [1, 553, READ_SAMPLES, 2 * READ_SAMPLES + 5])
def test_leading_nans_of_any_length_become_silence(tmp_path, caplog, count):
    np.concatenate([np.full(count, np.nan, np.complex64), SAMPLES]).tofile(tmp_path / "a.cf32")
    assert_holds(tmp_path / "a.cf32", np.pad(SAMPLES, (count, 0)))
    assert len(caplog.messages) == 1
    assert f"from sample 0 to {count - 1};" in caplog.text


def test_leading_nans_excuse_no_later_ones(tmp_path):
    samples = SAMPLES.copy()
    samples[:100] = samples[500:600] = np.nan
    samples.tofile(tmp_path / "a.cf32")
    assert "from sample 500 on" in refusal(tmp_path / "a.cf32")


def test_nothing_but_nans_is_refused_without_blaming_a_stated_format(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES * np.nan)
    assert refusal(tmp_path / "a.npy").endswith(
        "only NaN or infinite values: it is damaged, so record it again"
    )
