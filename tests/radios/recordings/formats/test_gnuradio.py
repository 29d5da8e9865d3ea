import gzip
import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from radios.recordings import Recording
from tests.radios.recordings.reading import (
    PAIRS,
    SAMPLES,
    assert_holds,
    assert_survives,
    damages,
    examples,
    refusal,
)

TYPES = {"i1": 0, "i2": 1, "i4": 2, "f4": 5, "f8": 6}
RATE_HZ = 2e6


def symbol(text):
    return struct.pack(">BH", 2, len(text)) + text.encode()


def dictionary(entries, tag=b"\x09"):
    return b"".join(tag + b"\x07" + symbol(key) + value for key, value in entries.items()) + b"\x06"


def double(value):
    return struct.pack(">Bd", 4, value)


def header(count, time_s=0.0, dtype="f4", extras=None, is_complex=True, tag=b"\x09", rate_hz=RATE_HZ):
    extra, item_bytes = dictionary(extras or {}, tag), 2 * np.dtype(dtype).itemsize
    fields = {
        "strt": struct.pack(">BQ", 11, 149 + len(extra)),
        "bytes": struct.pack(">BQ", 11, count * item_bytes),
        "cplx": bytes([not is_complex]),
        "type": struct.pack(">Bi", 3, TYPES[dtype]),
        "size": struct.pack(">Bi", 3, item_bytes),
        "rx_time": struct.pack(">BIBQ", 12, 2, 11, 1_700_000_000 + int(time_s)) + double(time_s % 1),
        "rx_rate": double(rate_hz),
        "version": struct.pack(">Bi", 3, 0),
    }
    return dictionary(fields, tag) + extra


EXTRAS = st.dictionaries(
    st.sampled_from(["note", "burst", "taps"]),
    st.sampled_from([symbol("hello"), b"\0", struct.pack(">BBIBx3f", 10, 8, 3, 1, 1, 2, 3), dictionary({})]),
)


@examples
@given(
    cuts=st.lists(st.integers(0, len(SAMPLES)), max_size=3).map(sorted),
    dtype=st.sampled_from(list(TYPES)),
    extras=EXTRAS,
    tag=st.sampled_from([b"\x07", b"\x09"]),
    is_detached=st.booleans(),
    was_killed=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_segments_join_up(folder, cuts, dtype, extras, tag, is_detached, was_killed, pack):
    parts = np.split(PAIRS.astype(dtype), cuts)
    counts = [*map(len, parts[:-1]), 0 if was_killed else len(parts[-1])]
    times_s = [0.9999 + start / RATE_HZ for start in (0, *cuts)]
    headers = [header(*each, dtype, extras, tag=tag) for each in zip(counts, times_s, strict=True)]
    path = folder / ("detached.bin" if is_detached else "inline.bin")
    (folder / "detached.bin.hdr").write_bytes(b"".join(headers))
    inline = [b""] * len(parts) if is_detached else headers
    path.write_bytes(pack(b"".join(each + part.tobytes() for each, part in zip(inline, parts, strict=True))))
    assert_holds(path, rate_hz=RATE_HZ)
    with Recording(path) as recording:
        assert not any(chunk.after_gap for chunk in recording.chunks())


def test_lost_samples_and_retuning_are_gaps_but_a_tag_is_not(tmp_path):
    segments = [(0, 8e8), (0, 8e8), (301 / RATE_HZ, 8e8), (601 / RATE_HZ, 9e8)]
    taps = struct.pack(">BBIBx2h", 10, 3, 2, 1, 1, 2)
    content = b"".join(
        header(300, time_s, extras={"taps": taps, "rx_freq": double(carrier_hz)}) + SAMPLES[:300].tobytes()
        for time_s, carrier_hz in segments
    )
    (tmp_path / "a.dat").write_bytes(content)
    with Recording(tmp_path / "a.dat") as recording:
        assert [chunk.after_gap for chunk in recording.native_chunks()] == [False, False, True, True]


def test_real_items_are_read_with_the_format_that_their_refusal_names(tmp_path):
    (path := tmp_path / "a.dat").write_bytes(
        header(0, dtype="i2", is_complex=False) + PAIRS.astype("i2").tobytes()
    )
    assert_holds(path, rate_hz=RATE_HZ, sample_format=refusal(path).split()[-1])


def test_a_detached_header_opens_its_samples_and_its_default_rate_is_ignored(tmp_path, caplog):
    SAMPLES.tofile(tmp_path / "a.dat")
    (tmp_path / "a.dat.hdr").write_bytes(header(len(SAMPLES), rate_hz=32_000))
    assert_holds(tmp_path / "a.dat.hdr")
    assert "32000 samples a second, which is ignored" in caplog.text


def test_a_header_that_cannot_be_parsed_is_skipped_with_a_warning(tmp_path, caplog):
    (tmp_path / "a.dat").write_bytes(header(0)[:30].ljust(171, b"?") + SAMPLES.tobytes())
    assert_holds(tmp_path / "a.dat")
    assert "damaged GNU Radio header" in caplog.text


@examples
@given(damages, EXTRAS)
def test_damage(folder, damage, extras):
    assert_survives(folder / "a.dat", 2 * (header(3, extras=extras) + SAMPLES[:3].tobytes()), damage)
