"""Compression, archives, and the containers that are only named."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, bytes(content))
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("in/a.cf32")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


PACKERS = {
    "a.cf32.gz": lambda content: gzip.compress(content, 1),
    "a.cf32.xz": lambda content: lzma.compress(content, preset=0),
    "a.cf32.bz2": bz2.compress,
    "a.tgz": tarred,
    "deflate.zip": lambda content: zipped({"a.cf32": content}),
    "bzip2.zip": lambda content: zipped({"a.cf32": content}, zipfile.ZIP_BZIP2),
    "lzma.zip": lambda content: zipped({"a.cf32": content}, zipfile.ZIP_LZMA),
}


@pytest.mark.parametrize("name", PACKERS)
def test_what_is_packed_is_found_by_its_content(tmp_path, name):
    content = PACKERS[name](SAMPLES.tobytes())
    (tmp_path / name).write_bytes(content)
    assert_holds(tmp_path / name)
    (tmp_path / "a.cu8").write_bytes(content)
    assert_holds(tmp_path / "a.cu8", sample_format="cf32")
    (tmp_path / name).write_bytes(content[:-500])
    assert "not a whole archive or compressed file" in refusal(tmp_path / name)


@pytest.mark.parametrize("name", ["a.cf32.gz", "deflate.zip", "bzip2.zip"])
def test_memory_does_not_grow_with_what_is_unpacked(tmp_path, name):
    (tmp_path / name).write_bytes(PACKERS[name](bytes(24 * 2**20)))
    count, peak_bytes = count_and_peak_bytes(tmp_path / name)
    assert (count, peak_bytes < 16e6) == (3 * 2**20, True)


def test_an_archives_side_files_are_used_and_not_offered(tmp_path):
    members = {"in/a.C16": PAIRS.astype("i2"), "in/a.TXT": b"sample_rate=2500000\n", "README": b"Band 20\n"}
    (tmp_path / "a.zip").write_bytes(zipped(members))
    assert_holds(tmp_path / "a.zip", rate_hz=2.5e6)


def test_several_members_are_named_and_so_are_the_arrays_in_one(tmp_path):
    np.savez(inner := io.BytesIO(), x=SAMPLES, y=OTHER_SAMPLES)
    (path := tmp_path / "a.zip").write_bytes(zipped({"in/a.cf32": SAMPLES, "b.npz": inner.getvalue()}))
    assert refusal(path).endswith("holds 2 recordings: give --array with one of 'in/a.cf32', 'b.npz'")
    assert_holds(path, array="in/a.cf32")
    assert_holds(path, array="a")
    assert refusal(path, array="b.npz").endswith("'b.npz:x', 'b.npz:y'")
    assert_holds(path, OTHER_SAMPLES, array="b.npz:y")
    assert "nothing named 'c'" in refusal(path, array="c")


def test_a_password_and_endless_packing_are_refused(tmp_path):
    content = bytearray(zipped({"a.cf32": SAMPLES}))
    content[content.rindex(b"PK\1\2") + 8] |= 1
    (tmp_path / "a.zip").write_bytes(content)
    assert "password" in refusal(tmp_path / "a.zip")
    for _ in range(5):
        content = gzip.compress(content)
    (tmp_path / "a.gz").write_bytes(content)
    assert "times over" in refusal(tmp_path / "a.gz")


@pytest.mark.parametrize(
    ("start", "fix"),
    [
        (b"7z\xbc\xaf\x27\x1c\x00\x04", "7z x"),
        (b"Rar!\x1a\x07\x01\x00", "unrar x"),
        (b"\x28\xb5\x2f\xfd\x04\x58\x04\x00\x10", "zstd -d"),
        (b"fLaC\0\0\0\x22", "flac -d"),
        (b"# Created by Octave 7.3.0\n", "save -v7"),
    ],
)
def test_a_container_without_a_reader_says_how_to_convert_it(tmp_path, start, fix):
    (tmp_path / "a.cf32").write_bytes(start + SAMPLES.tobytes())
    assert fix in refusal(tmp_path / "a.cf32", sample_format="cu8")


@pytest.mark.parametrize(
    "start",
    [
        *(b"\x1f\x8b", b"\x1f\x8b\x08", b"\x1f\x8b\x08\0", b"PK\3\4", b"BZh9", b"fLaC", b"\x28\xb5\x2f\xfd"),
        *(b"RIFF", b"\x09\x07\x02\x00\x07", b"MATLAB", b"1,2\n3,4\n", b"\xff\xfe", bytes(200)),
        b"1\n".ljust(2400, b"\0"),
    ],
)
def test_raw_samples_that_start_like_a_container_are_still_raw(tmp_path, start):
    values = np.frombuffer(start + PAIRS.astype("i1").tobytes()[len(start) :], "i1")
    values.tofile(tmp_path / "a.cs8")
    assert_holds(tmp_path / "a.cs8", values.astype("f4").view("c8"))


SMALL = {name: pack(SAMPLES[:20].tobytes()) for name, pack in PACKERS.items()}


@examples
@given(st.sampled_from(list(SMALL)), damages)
def test_damage(folder, name, damage):
    assert_survives(folder / name, SMALL[name], damage)
