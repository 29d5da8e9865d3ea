import json
import tarfile
import tracemalloc
import wave

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
import typer
from hypothesis import given, settings
from hypothesis import strategies as st

from phy.arrays import complex_normal
from radios.errors import BadInputError
from radios.recordings import Recording
from radios.recordings.options import parse_sample_rate

SAMPLES = complex_normal(np.random.default_rng(7), 3000)
PAIRS = np.column_stack([SAMPLES.real, SAMPLES.imag])
STORED = {
    "cf32_le": (PAIRS * 1e-25).astype("<f4"),
    "cf64_le": PAIRS * 1e120,
    "ci16_le": np.round(PAIRS * 500).astype("<i2"),
    "ci16_be": np.round(PAIRS * 9000).astype(">i2"),
    "ci8": np.round(PAIRS * 35).astype("i1"),
    "cu8": np.round(PAIRS * 35 + 127.5).astype("u1"),
}
fuzz = settings(derandomize=True, deadline=None, max_examples=150)


def read(path, **options):
    with Recording(path, **options) as recording:
        return np.concatenate([chunk.samples for chunk in recording.chunks()])


def assert_holds_the_samples(path, **options):
    samples = read(path, **options)
    gain = np.vdot(SAMPLES, samples).real / np.vdot(SAMPLES, SAMPLES).real
    assert samples.dtype == np.complex64
    assert 0.7 < gain < 1.42
    assert np.abs(samples / gain - SAMPLES).max() < 0.022  # half a step of the 8-bit forms


def write_pair(base, datatype="cf32_le", overall=None, captures=(), content=None):
    overall = {"core:datatype": datatype, "core:version": "1.2.0"} | (overall or {})
    meta = {"global": overall, "captures": list(captures), "annotations": []}
    base.with_suffix(".sigmf-data").write_bytes(content or STORED.get(datatype, PAIRS).tobytes())
    base.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return base.with_suffix(".sigmf-meta")


@pytest.mark.parametrize(
    ("suffix", "datatype"),
    [(suffix, "cf32_le") for suffix in ("cf32", "fc32", "cfile", "dat", "CF32")]
    + [("cs16", "ci16_le"), ("sc16", "ci16_le"), ("cs8", "ci8"), ("cu8", "cu8")],
)
def test_raw_files_go_by_suffix_or_by_flag(tmp_path, suffix, datatype):
    STORED[datatype].tofile(tmp_path / f"a.b.{suffix}")
    assert_holds_the_samples(tmp_path / f"a.b.{suffix}")
    STORED[datatype].tofile(tmp_path / "a.bin")
    assert_holds_the_samples(tmp_path / "a.bin", sample_format=datatype)


@pytest.mark.parametrize("datatype", STORED)
@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a"])
def test_a_sigmf_pair_opens_by_either_file_or_their_stem(tmp_path, name, datatype):
    write_pair(tmp_path / "a", datatype)
    assert_holds_the_samples(tmp_path / name)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(tmp_path, suffix):
    path = tmp_path / f"packed{suffix}"
    sigmf.fromfile(write_pair(tmp_path / "a", "ci16_le")).archive(str(path))
    assert_holds_the_samples(path)
    path.write_bytes(path.read_bytes()[:6000])
    with pytest.raises(BadInputError, match="not a whole SigMF archive"):
        read(path)


def test_sigmf_metadata_with_a_byte_order_mark(tmp_path):
    path = write_pair(tmp_path / "a")
    text = path.read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding)
        assert_holds_the_samples(path)


def test_sigmf_headers_and_trailers_are_skipped_and_lost_samples_are_gaps(tmp_path):
    parts = [part.tobytes() for part in np.split(STORED["ci16_le"], 3)]
    captures = [
        {"core:sample_start": start, "core:global_index": index, "core:header_bytes": 3}
        for start, index in [(0, 50), (1000, 1050), (2000, 9000)]
    ]
    content = b"".join(b"hdr" + part for part in parts) + b"end of file"
    path = write_pair(tmp_path / "a", "ci16_le", {"core:trailing_bytes": 11}, captures, content)
    assert_holds_the_samples(path)
    with Recording(path) as recording:
        assert [chunk.after_gap for chunk in recording.chunks()] == [False, False, True]


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_le", "ci16_le", "cu8"])
def test_stereo_wav(tmp_path, datatype):
    scipy.io.wavfile.write(tmp_path / "a.wav", 2_400_000, STORED[datatype])
    with Recording(tmp_path / "a.wav") as recording:
        assert (recording.sample_rate_hz, recording.sample_count) == (2.4e6, 3000)
    assert len(read(tmp_path / "a.wav")) == 2400
    assert_holds_the_samples(tmp_path / "a.wav", sample_rate_hz=1.92e6)


def test_a_24_bit_wav_whose_recorder_never_wrote_the_length(tmp_path):
    path = tmp_path / "a.wav"
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, 1_920_000, 0, "NONE", ""))
        file.writeframes((PAIRS * 1e6).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    path.write_bytes(path.read_bytes()[:40] + bytes(4) + path.read_bytes()[44:])
    assert_holds_the_samples(path)


@pytest.mark.parametrize(
    "array",
    [SAMPLES, SAMPLES.astype(">c8"), SAMPLES[:, None], STORED["ci16_le"], PAIRS.T, STORED["cu8"]],
    ids=lambda array: f"{array.dtype}{array.shape}",
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_holds_the_samples(tmp_path / "a.npy")


def test_a_cut_off_last_sample_is_dropped_with_a_warning(tmp_path, caplog):
    (tmp_path / "a.cf32").write_bytes(STORED["cf32_le"].tobytes() + b"12345")
    assert_holds_the_samples(tmp_path / "a.cf32")
    assert "last sample is cut off" in caplog.text


def test_a_few_nans_are_named_and_silenced_and_many_are_refused(tmp_path, caplog):
    samples = SAMPLES.astype(np.complex64)
    samples[[70, 900]] = np.nan, np.inf
    samples.tofile(tmp_path / "a.cf32")
    assert np.array_equal(read(tmp_path / "a.cf32"), np.where(np.isfinite(samples), samples, 0))
    assert "NaN or infinite values from sample 70" in caplog.text
    samples[900:] = np.nan
    samples.tofile(tmp_path / "a.cf32")
    with pytest.raises(BadInputError, match=r"NaN.*--format"):
        read(tmp_path / "a.cf32")


@pytest.fixture(scope="module")
def bad_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    for name in ("a.bin", "a.cf32", "lone.sigmf-data"):
        STORED["cf32_le"].tofile(folder / name)
    (folder / "empty.cf32").touch()
    (folder / "stub.cf32").write_bytes(b"123")
    (folder / "cut.wav").write_bytes(b"RIFF1234WAVEfmt ")
    (folder / "cut.npy").write_bytes(b"\x93NUMPY\x01\x00v\x00{'descr'")
    scipy.io.wavfile.write(folder / "mono.wav", 1_920_000, STORED["ci16_le"][:, 0])
    scipy.io.wavfile.write(folder / "audio.wav", 48_000, STORED["ci16_le"])
    np.save(folder / "real.npy", PAIRS.ravel())
    np.save(folder / "table.npy", SAMPLES.reshape(3, -1))
    np.save(folder / "objects.npy", np.array([{}]))
    write_pair(folder / "real", "rf32_le")
    write_pair(folder / "two", overall={"core:num_channels": 2})
    write_pair(folder / "wordy", overall={"core:sample_rate": "fast"})
    write_pair(folder / "newer", overall={"core:extensions": [{"name": "cia_link", "version": "2.0.0"}]})
    write_pair(folder / "broken").write_text("{")
    write_pair(folder / "widow").with_suffix(".sigmf-data").unlink()
    with tarfile.open(folder / "many.sigmf", "w") as tar:
        for name in ("real.sigmf-meta", "two.sigmf-meta"):
            tar.add(folder / name, name)
    return folder


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("missing.cf32", {}, "does not exist"),
        (".", {}, "is a folder"),
        ("empty.cf32", {}, "is empty"),
        ("stub.cf32", {}, "is empty"),
        ("a.bin", {}, "give --format cf32"),
        ("a.bin", {"sample_format": "mp3"}, "--format 'mp3' is unknown"),
        ("a.cf32", {"sample_rate_hz": 2.4}, "Did you mean 2.4M"),
        ("a.cf32", {"sample_rate_hz": float("nan")}, "--sample-rate is nan"),
        ("a.cf32", {"offset_hz": 1e6}, "holds ±960 kHz"),
        ("a.cf32", {"channel": 1}, "leave out --channel"),
        ("cut.wav", {}, "header is damaged"),
        ("mono.wav", {}, "is mono"),
        ("audio.wav", {}, "48000 samples a second.*--sample-rate"),
        ("cut.npy", {}, "header is damaged"),
        ("real.npy", {}, "give --format"),
        ("table.npy", {}, "shape .3, 1000"),
        ("objects.npy", {}, "object array"),
        ("lone.sigmf-data", {}, "lacks its lone.sigmf-meta.*--format"),
        ("widow.sigmf-meta", {}, "widow.sigmf-data is missing"),
        ("real.sigmf-meta", {}, "complex samples are needed"),
        ("two.sigmf-meta", {"channel": 2}, "no channel 2: give --channel 0 to 1"),
        ("wordy.sigmf-meta", {}, "core:sample_rate"),
        ("newer.sigmf-meta", {}, "version 2.0.0"),
        ("broken.sigmf-data", {}, "Invalid JSON.*--format"),
        ("many.sigmf", {}, "holds 2 recordings"),
    ],
)
def test_the_message_names_the_cause(bad_files, name, options, message):
    with pytest.raises(BadInputError, match=message):
        read(bad_files / name, **options)


@pytest.mark.parametrize(
    ("name", "sample_format"),
    [("lone.sigmf-data", "cf32"), ("broken.sigmf-data", "fc32"), ("real.npy", "cf64")],
)
def test_the_flag_that_the_message_names_does_help(bad_files, name, sample_format):
    assert_holds_the_samples(bad_files / name, sample_format=sample_format)


def test_memory_does_not_grow_with_the_file(tmp_path):
    with (tmp_path / "long.cf32").open("wb") as file:
        file.truncate(80_000_000)
    tracemalloc.start()
    with Recording(tmp_path / "long.cf32") as recording:
        count = sum(len(chunk.samples) for chunk in recording.chunks())
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 10_000_000
    assert peak_bytes < 16_000_000


def assert_read_or_refused(path):
    try:
        outcome = read(path)
    except BadInputError as error:
        outcome = str(error)
    assert "\n" not in outcome if isinstance(outcome, str) else np.isfinite(outcome).all()


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    scipy.io.wavfile.write(folder / "a.wav", 1_920_000, STORED["cf32_le"][:20])
    np.save(folder / "a.npy", SAMPLES[:10])
    pair = sigmf.fromfile(write_pair(folder / "a", content=STORED["cf32_le"][:10].tobytes()))
    for suffix in (".sigmf", ".sigmf.zip"):
        pair.archive(str(folder / f"a{suffix}"))
    return folder


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.sigmf", "a.sigmf.zip"])
@fuzz
@given(
    changes=st.dictionaries(st.integers(0, 10_000), st.integers(0, 255), max_size=4), cut=st.integers(0, 300)
)
def test_a_damaged_file_is_read_or_refused_in_one_line(sound_files, name, changes, cut):
    content = bytearray((sound_files / name).read_bytes())
    for position, value in changes.items():
        content[position % len(content)] = value
    (sound_files / f"damaged-{name}").write_bytes(content if cut % 2 == 0 else content[:-cut])
    assert_read_or_refused(sound_files / f"damaged-{name}")


VALUES = st.none() | st.integers(-5, 4000) | st.integers() | st.floats() | st.text(max_size=5) | st.just([{}])
OVERALL_KEYS = [
    "datatype",
    "sample_rate",
    "num_channels",
    "offset",
    "trailing_bytes",
    "dataset",
    "extensions",
]
CAPTURE_KEYS = ["sample_start", "header_bytes", "global_index", "frequency"]


def core_fields(keys):
    return st.dictionaries(st.sampled_from([f"core:{key}" for key in keys]), VALUES, max_size=2)


@fuzz
@given(core_fields(OVERALL_KEYS), st.lists(core_fields(CAPTURE_KEYS), max_size=3))
def test_any_sigmf_fields_are_read_or_refused_in_one_line(sound_files, overall, captures):
    assert_read_or_refused(write_pair(sound_files / "odd", overall=overall, captures=captures))


@pytest.mark.parametrize(
    "text", ["2048000", "2.048e6", "2.048M", "2048k", " 2.048 Msps", "2.048MHz", "2.048 MS/s"]
)
def test_rates_as_users_type_them(text):
    assert parse_sample_rate(text) == 2_048_000


@fuzz
@given(st.text(max_size=12) | st.text("0123456789.e-+ kMHzsp", max_size=12))
def test_any_text_is_a_rate_or_refused(text):
    try:
        outcome = parse_sample_rate(text)
    except typer.BadParameter as error:
        outcome = error.message
    assert isinstance(outcome, float) or "2.4M" in outcome


def test_swapping_comes_before_tuning_and_native_chunks_are_not_tuned(tmp_path):
    tone = np.exp(2j * np.pi * 3.1e6 / 9.6e6 * np.arange(400_000)).astype(np.complex64)  # over two reads
    (1j * tone.conj()).tofile(tmp_path / "a.cf32")
    options = {"sample_rate_hz": 9.6e6, "swap_iq": True, "offset_hz": 3.1e6}
    assert np.abs(read(tmp_path / "a.cf32", **options)[100:-100] - 1).max() < 1e-3
    with Recording(tmp_path / "a.cf32", **options) as recording:
        assert np.array_equal(np.concatenate([each.samples for each in recording.native_chunks()]), tone)
