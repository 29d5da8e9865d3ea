"""MATLAB, NumPy and HDF5, as their own libraries write them."""

import io
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.recordings.formats import arrays
from tests.radios.recordings.reading import (
    OTHER_SAMPLES,
    PAIRS,
    SAMPLES,
    assert_holds,
    assert_survives,
    count_and_peak_bytes,
    damages,
    examples,
    refusal,
)

TIMES_S = np.arange(len(SAMPLES)) / 2.4e6


def save_version_73(file, variables):
    """As MATLAB lays it out: transposed, behind 512 bytes, with complex numbers as records."""
    with h5py.File(file, "w", userblock_size=512) as hdf:
        for name, value in variables.items():
            stored = np.atleast_2d(value).T.copy()
            if stored.dtype.kind == "c":
                stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
            hdf.create_dataset(name, data=stored, compression="gzip")


WRITERS = {
    "v4": lambda file, variables: scipy.io.savemat(file, variables, format="4"),
    "v6": scipy.io.savemat,
    "v7": lambda file, variables: scipy.io.savemat(file, variables, do_compression=True),
    "v7.3": save_version_73,
    "npz": lambda file, variables: np.savez_compressed(file, **variables),
}


def saved(variables, writer="v7"):
    WRITERS[writer](file := io.BytesIO(), variables)
    return file.getvalue()


def save(folder, variables, writer="v7"):
    (folder / "a.bin").write_bytes(saved(variables, writer))
    return folder / "a.bin"


LAYOUTS = {
    "row": lambda pairs: {"x": SAMPLES[None]},
    "column": lambda pairs: {"x": SAMPLES[:, None].astype(complex)},
    "two columns": lambda pairs: {"x": pairs},
    "two rows": lambda pairs: {"x": pairs.T.copy()},
    "by column": lambda pairs: {"x": np.asfortranarray(pairs)},
    "I and Q": lambda pairs: {"Q": pairs[:, 1], "I": pairs[:, 0]},
    "re and im": lambda pairs: {"rx_re": pairs[:, 0], "power": pairs[:, 0], "rx_im": pairs[:, 1]},
    "IIO": lambda pairs: {f"cf_ad9361_lpc_voltage{index}": pairs[:, index] for index in (0, 1)},
    "beside a filter": lambda pairs: {"h": SAMPLES[:33], "x": SAMPLES},
    "with an index": lambda pairs: {"x": np.column_stack([np.arange(len(pairs), dtype=float), pairs])},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(examples, max_examples=12)
@given(
    writer=st.sampled_from(list(WRITERS)),
    dtype=st.sampled_from(["f8", "f4", "i2", "i4"]),
    block_samples=st.sampled_from([500, 10**5]),
)
def test_each_layout_from_each_writer(folder, layout, writer, dtype, block_samples):
    path = save(folder, LAYOUTS[layout](PAIRS.astype(dtype)) | {"Fs": 2.4e6}, writer)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "READ_SAMPLES", block_samples)
        assert_holds(path, rate_hz=2.4e6, sample_format="cu8")


@pytest.mark.parametrize(
    ("beside", "rate_hz"),
    [
        ({"fs": np.uint32(2_400_000)}, 2.4e6),
        ({"SampleRate": 3.84e6, "fc": 806e6}, 3.84e6),
        ({"samp_rate_MHz": 2.048}, 2.048e6),
        ({"XDelta": 3.25521e-8}, 30.72e6),
        ({"t": 1.7e9 + TIMES_S}, pytest.approx(2.4e6, 1e-3)),
        ({"time_us": TIMES_S * 1e6}, 2.4e6),
        ({"rate": 0.5, "ts": 1.7e9, "fft_size": 2e6}, 1.92e6),
    ],
)
def test_the_rate_beside_the_samples(tmp_path, beside, rate_hz):
    assert_holds(save(tmp_path, {"x": SAMPLES} | beside), rate_hz=rate_hz)


def test_structs_and_cells_are_searched_and_each_struct_has_its_own_rate(tmp_path):
    cell = np.array([["text", SAMPLES]], object)
    variables = {
        "tx": {"fs": 5e6, "iq": cell},
        "rx": {"on": True, "data": OTHER_SAMPLES, "info": {"fs": 2e6}},
    }
    path = save(tmp_path, variables)
    assert refusal(path).endswith("give --array with one of 'tx.iq{2}', 'rx.data'")
    assert_holds(path, rate_hz=5e6, array="tx.iq{2}")
    assert_holds(path, OTHER_SAMPLES, 2e6, array="data")


@pytest.mark.parametrize("writer", WRITERS)
def test_the_first_array_that_a_refusal_names_can_be_read(tmp_path, writer):
    for variables in ({"a": SAMPLES, "b": OTHER_SAMPLES}, {"a": PAIRS[:, 0] * 1.0, "b": PAIRS[:, 1] * 1.0}):
        path = save(tmp_path, variables, writer)
        for message in (refusal(path), refusal(path, array="c")):
            assert_holds(path, array=re.search(r"--array with one of '(.*?)'", message)[1])


@pytest.mark.parametrize("writer", ["v7", "v7.3", "npz"])
def test_a_complex_matrix_is_channels(tmp_path, writer):
    path = save(tmp_path, {"x": np.column_stack([SAMPLES, OTHER_SAMPLES])}, writer)
    assert assert_holds(path).channel_count == 2
    path = save(tmp_path, {"x": np.stack([SAMPLES, SAMPLES, OTHER_SAMPLES])}, writer)
    assert refusal(path).endswith("give --channel 0 to 2")
    assert_holds(path, OTHER_SAMPLES, channel=2)


def test_a_real_vector_needs_the_users_word_and_unsigned_values_are_centred(tmp_path):
    path = save(tmp_path, {"x": (PAIRS + 128).astype("u1").ravel()})
    assert_holds(path, SAMPLES + 0.5 + 0.5j, sample_format=refusal(path).split()[-1])


def test_what_holds_no_samples_is_listed(tmp_path):
    path = save(tmp_path, {"cube": np.ones((3, 4, 5)), "log": np.array([{}])}, "npz")
    assert re.search(r"cube float64 array of shape \(3, 4, 5\).*log object", refusal(path))


def test_npy_with_fields_and_with_a_format_that_would_cut_its_values_apart(tmp_path):
    np.save(tmp_path / "a.npy", PAIRS.astype("i2").view([("re", "i2"), ("im", "i2")]))
    assert_holds(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", SAMPLES.astype(complex))
    assert "--format does not" in assert_holds(tmp_path / "a.npy", sample_format="cf32").notes[0]
    assert "leave out --array" in refusal(tmp_path / "a.npy", array="x")


@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.1_SOL2", "7.4_GLNX86"])
def test_files_that_matlab_itself_wrote(version):
    """SciPy ships them. Those from Solaris are big-endian."""
    path = Path(scipy.io.__file__).parent / f"matlab/tests/data/testcomplex_{version}.mat"
    if not path.exists():
        pytest.skip("this SciPy has no test data")
    assert_holds(path, np.exp(1j * np.pi / 4 * np.arange(9)))


def test_plain_hdf5_with_its_rate_in_an_attribute_and_without_h5py(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("run/iq", data=SAMPLES).attrs["sample_rate"] = 2.4e6
    assert_holds(tmp_path / "a.h5", rate_hz=2.4e6)
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:3000])
    assert "damaged or cut off" in refusal(tmp_path / "cut.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "pip install h5py" in refusal(tmp_path / "a.h5")


def test_an_hdf5_chunk_too_large_to_unpack_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("iq", (2**27,), "c8", chunks=(2**27,), compression="gzip")
    assert "chunks of over 4 MiB" in refusal(tmp_path / "a.h5")


@pytest.mark.parametrize("writer", ["v7", "npz"])
def test_memory_does_not_grow_with_the_array(tmp_path, writer):
    count, peak_bytes = count_and_peak_bytes(save(tmp_path, {"x": np.zeros(2**22, "c8")}, writer))
    assert (count, peak_bytes < 24e6) == (2**22, True)


SMALL = {"x": SAMPLES[:4], "fs": 2e6}
SOUND = [*(saved(SMALL, writer) for writer in ("v4", "v6", "v7", "npz")), saved({"s": SMALL}, "v6")]


@settings(examples, max_examples=150)
@given(st.sampled_from(SOUND), damages)
def test_damage(folder, content, damage):
    assert_survives(folder / "a.mat", content, damage)
