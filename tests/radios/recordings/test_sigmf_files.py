import gzip
import json
import zipfile

import numpy as np
import pytest
import scipy.io.wavfile
from sigmf.convert.wav import wav_to_sigmf

from tests.radios.recordings.reading import OTHER_SAMPLES, PAIRS, SAMPLES, assert_holds, refusal


def write_pair(base, content=SAMPLES, captures=(), **fields):
    overall = {f"core:{key}": value for key, value in ({"datatype": "cf32_le"} | fields).items()}
    content.tofile(base.with_suffix(".sigmf-data"))
    base.with_suffix(".sigmf-meta").write_text(json.dumps({"global": overall, "captures": list(captures)}))
    return base.with_suffix(".sigmf-meta")


def test_extensions_as_an_object(tmp_path):
    assert_holds(write_pair(tmp_path / "a", version="0.0.2", extensions={"antenna": "optional"}))


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
def test_a_renamed_pair(tmp_path, suffix):
    assert_holds(write_pair(tmp_path / "new", dataset="old.sigmf-data").with_suffix(suffix))


def test_the_file_that_the_metadata_names_comes_before_its_namesake(tmp_path):
    OTHER_SAMPLES.tofile(tmp_path / "named.bin")
    assert_holds(write_pair(tmp_path / "a", dataset="named.bin"), OTHER_SAMPLES)


@pytest.mark.filterwarnings("ignore:Data source does not contain")  # it counts the header in
@pytest.mark.parametrize("in_place", [True, False])
@pytest.mark.parametrize(("dtype", "centre"), [("i2", 0), ("i4", 0), ("u1", 128)])
def test_what_the_sigmf_package_makes_of_a_stereo_wav(tmp_path, dtype, centre, in_place):
    scipy.io.wavfile.write(tmp_path / "a.wav", 2_400_000, (PAIRS + centre).astype(dtype))
    wav_to_sigmf(tmp_path / "a.wav", tmp_path / "b", create_ncd=in_place)
    expected = SAMPLES + (0.5 + 0.5j) * bool(centre)
    assert assert_holds(tmp_path / "b.sigmf-meta", expected, 2.4e6).channel_count == 1


def test_channels_are_picked_and_captures_count_in_samples_of_each(tmp_path):
    both = np.column_stack([SAMPLES, OTHER_SAMPLES]).tobytes()
    content = np.frombuffer(both[:16_000] + b"hdr" + both[16_000:], "u1")
    captures = [{"core:sample_start": 0}, {"core:sample_start": 1000, "core:header_bytes": 3}]
    path = write_pair(tmp_path / "a", content, captures, num_channels=2)
    assert assert_holds(path).notes == ["channel 0 of 2 was read; --channel picks another"]
    assert assert_holds(path, OTHER_SAMPLES, channel=1).notes == []


def test_one_real_channel_is_read_with_the_format_that_its_refusal_names(tmp_path):
    path = write_pair(tmp_path / "a", PAIRS.astype(">i2"), datatype="ri16_be")
    assert_holds(path, sample_format=refusal(path).split()[-1])


def test_a_zipped_pair_under_any_name(tmp_path):
    meta = write_pair(tmp_path / "a", sample_rate=2.4e6)
    with zipfile.ZipFile(tmp_path / "pair.bin", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/in/._a.sigmf-meta", "\0")
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.write(path, f"in/{path.name}")
    assert_holds(tmp_path / "pair.bin", rate_hz=2.4e6)


def test_a_pair_whose_files_were_compressed_one_by_one(tmp_path):
    write_pair(tmp_path / "a", np.append(SAMPLES, SAMPLES[:1]), sample_rate=2.4e6, trailing_bytes=8)
    for path in list(tmp_path.iterdir()):
        path.rename(f"{path}.gz").write_bytes(gzip.compress(path.with_name(f"{path.name}.gz").read_bytes()))
    for path in tmp_path.iterdir():
        assert_holds(path, rate_hz=2.4e6)


def test_compressed_metadata_may_be_long_only_by_its_annotations(tmp_path):
    SAMPLES.tofile(tmp_path / "a.sigmf-data")
    entries = [{"core:sample_start": 0, "core:label": 'a "]' + "." * 1000, "x:corners": [1, 2]}] * 3000
    for key in ("annotations", "captures"):
        meta = json.dumps({key: entries, "global": {"core:datatype": "cf32_le", "core:sample_rate": 2e6}})
        (tmp_path / f"{key}.gz").write_bytes(gzip.compress(meta.encode(), 1))
    assert_holds((tmp_path / "annotations.gz").rename(tmp_path / "a.sigmf-meta.gz"), rate_hz=2e6)
    assert "unpack it" in refusal((tmp_path / "captures.gz").rename(tmp_path / "a.sigmf-meta.gz"))
