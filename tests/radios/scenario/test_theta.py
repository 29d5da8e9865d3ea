import json

import pytest

from radios.errors import BadInputError
from radios.scenario.theta import auto_streams


def table(by_cells, version=1):
    return json.dumps({"format": version, "streams": {"logdet": {"ofdm": {"a": by_cells}}}})


def test_the_shipped_table_covers_every_setting():
    for receiver in ("ofdm", "block"):
        for strategy in ("a", "b", "tdma"):
            assert all(1 <= auto_streams(cells, strategy, receiver) <= 32 for cells in range(17))
        assert auto_streams(16, "a", receiver) < auto_streams(1, "a", receiver)


def test_a_users_table_gives_the_nearest_entry(tmp_path):
    path = tmp_path / "theta.json"
    path.write_text(table({1: 20, 8: 5}))
    assert [auto_streams(cells, "a", "ofdm", str(path)) for cells in (1, 3, 6, 16)] == [20, 20, 5, 5]


@pytest.mark.parametrize(
    ("text", "strategy", "cause"),
    [
        (None, "a", "No such file"),
        ("θ = 4", "a", "Invalid JSON"),
        (table({1: 4}, version=2), "a", "format"),
        (table({1: 33}), "a", "32"),
        (table({1: 4}), "b", "strategy b"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, strategy, cause):
    path = tmp_path / "theta.json"
    if text:
        path.write_text(text, encoding="utf-8")
    with pytest.raises(BadInputError, match=cause):
        auto_streams(1, strategy, "ofdm", str(path))
