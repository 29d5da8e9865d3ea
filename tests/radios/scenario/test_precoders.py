import numpy as np
import pytest

from phy import precoding
from phy.channels import Link
from phy.numerology import allocate
from phy.precoding import Knowledge
from radios.errors import BadInputError
from radios.scenario.precoders import resolve_precoder


@pytest.fixture
def knowledge(rng):
    link = Link(np.array([1, 0.5j]))
    return Knowledge("full", allocate("full", 1), [link], link, [], 0.01, 1.0, 4.0, 4, rng)


def plug_in(tmp_path, body):
    path = tmp_path / "mine.py"
    path.write_text(f"import numpy as np\ndef mine(knowledge):\n    {body}\n")
    return f"{path}:mine"


def test_names_and_modules(knowledge):
    assert resolve_precoder("cia").design is precoding.cia
    assert resolve_precoder("random").design is precoding.random_precoder
    np.testing.assert_array_equal(resolve_precoder("phy.precoding:cia")(knowledge), precoding.cia(knowledge))


def test_a_file_may_return_real_numbers(tmp_path, knowledge):
    precoder = resolve_precoder(plug_in(tmp_path, "return np.eye(160, 4)"))(knowledge)
    assert precoder.dtype == complex
    np.testing.assert_array_equal(precoder, np.eye(160, 4))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("cai", "use cia, bounded, blind, random"),
        ("phy.precoding:", "use cia, bounded, blind, random"),
        ("absent.module:mine", "no module absent.module"),
        ("absent.py:mine", "no file"),
        ("phy.precoding:mine", "no function mine"),
    ],
)
def test_a_wrong_name_is_explained(name, cause):
    with pytest.raises(BadInputError, match=cause):
        resolve_precoder(name)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return (", "does not load: SyntaxError"),
        ("pass\nimport absent", "does not load: ModuleNotFoundError"),
        ("return np.linalg.inv(np.zeros((2, 2)))", r"Singular matrix \(mine.py, line 3\)"),
        ("pass", "returned NoneType"),
        ("yield\n    return 1 / 0", r"division by zero \(mine.py, line 4\)"),
        ("yield\n    return np.eye(4, 160)", r"shape \(4, 160\)"),
        ("return np.eye(4, 160)", r"shape \(4, 160\)"),
        ("return np.eye(160, 5) / 2", "1 to 4 streams"),
        ("return np.full((160, 1), np.nan)", "NaN"),
        ("return np.eye(160, 4) * 1.01", "energy of 4.08"),
    ],
)
def test_a_broken_plug_in_gets_one_line(tmp_path, knowledge, body, cause):
    with pytest.raises(BadInputError, match=cause) as caught:
        resolve_precoder(plug_in(tmp_path, body))(knowledge)
    assert "\n" not in str(caught.value)
