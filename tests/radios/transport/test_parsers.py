from contextlib import suppress
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.errors import BadInputError, RunFailedError
from radios.transport import FEEDBACK_BITS, Sender, records, segments
from radios.transport.addresses import udp_address
from radios.transport.feedback import Feedback
from radios.transport.mcs import MAX_LAYERS, MCS_BITS, Mcs
from radios.transport.reassembly import Reassembly
from radios.transport.records import EndOfPayload, Kind, Opening, RecordReader, RecordWriter
from radios.transport.segments import Segment

seeded = settings(derandomize=True, deadline=None, database=None)
feedback_bits = st.binary(min_size=5, max_size=5).map(
    lambda data: np.unpackbits(np.frombuffer(data, np.uint8))
)
pieces = st.lists(st.binary(max_size=30), max_size=5)


def test_every_loading_has_its_own_number():
    rising = combinations_with_replacement(range(MAX_LAYERS + 1), 4)
    numbers = {Mcs(loading[::-1], 127).pack() for loading in rising}
    assert len(numbers) == 58905
    assert max(numbers) < 2**MCS_BITS


@seeded
@given(feedback_bits)
def test_any_feedback_is_refused_or_read_back_the_same(bits):
    message = Feedback.unpack(bits)
    assert message is None or np.array_equal(message.pack(), bits)


def test_feedback_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="40 bits"):
        Feedback.unpack(np.zeros(FEEDBACK_BITS + 1, np.uint8))


@seeded
@given(
    st.lists(
        st.tuples(feedback_bits, st.integers(-5, 30), st.integers(0, 40), st.integers(1, 32)), max_size=8
    )
)
def test_a_sender_survives_any_feedback(events):
    sender = Sender(0, None)
    for now, (bits, heard, uses, layers) in enumerate(events):
        sender.hear(heard, bits)
        symbols = sender.send(now, uses, layers)
        assert symbols.shape == (uses, layers)
        assert np.all((np.abs(symbols) > 0.1) & (np.abs(symbols) < 1.7))


@seeded
@given(
    st.integers(0, 2**40),
    st.sampled_from([(2, segments.SHORT_WINDOW_BYTES), (3, segments.WINDOW_BYTES)]),
    st.lists(st.tuples(st.floats(-1, 1), st.binary(min_size=1, max_size=20)), max_size=4),
)
def test_segments_are_read_back_anywhere_in_the_window(near, mcs, parts):
    header_bytes, window = mcs
    content = [Segment(near + int(place * (window - 1)), data) for place, data in parts]
    assert segments.unpack(segments.pack(content, 120, header_bytes), near) == content


@seeded
@given(st.binary(max_size=40))
def test_any_block_is_refused_or_yields_its_own_bytes(block):
    content = segments.unpack(block, 0)
    if isinstance(content, list):
        assert all(
            data and data in block and abs(offset) <= segments.WINDOW_BYTES for offset, data in content
        )


@seeded
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 25)), max_size=25))
def test_reassembly_agrees_with_a_set_of_offsets(spans):
    reassembly, seen, taken = Reassembly(), set(), b""
    for start, length in spans:
        span = range(start, start + length)
        assert reassembly.add(Segment(start, bytes(span))) == len(set(span) - seen)
        seen.update(span)
        taken += reassembly.take()
        assert taken == bytes(range(min(set(range(100)) - seen)))


def framed(parts):
    writer = RecordWriter()
    return writer.opening(Opening(Kind.BYTES, 5)) + b"".join(map(writer.piece, parts)) + writer.end()


@seeded
@given(pieces, st.integers(1, 50))
def test_records_do_not_depend_on_chunking(parts, chunk):
    stream, reader = framed(parts), RecordReader()
    read = [
        record for start in range(0, len(stream), chunk) for record in reader.feed(stream[start:][:chunk])
    ]
    assert read == [Opening(Kind.BYTES, 5), *parts, EndOfPayload()]
    assert reader.framing_bytes == len(stream) - sum(map(len, parts))


@seeded
@given(pieces, st.integers(0, 1000), st.integers(1, 255))
def test_a_damaged_stream_yields_only_true_records_and_never_ends(parts, place, error):
    stream, reader, read = bytearray(framed(parts)), RecordReader(), []
    stream[place % len(stream)] ^= error
    with suppress(records.CorruptStreamError):
        for byte in stream:
            read += reader.feed(bytes([byte]))
    assert read == [Opening(Kind.BYTES, 5), *parts][: len(read)]


def test_a_wrong_digest_is_caught_though_every_record_passes():
    writer = RecordWriter()
    stream = writer.opening(Opening(Kind.BYTES)) + writer.piece(b"data")
    writer._digest.update(b"lost")
    with pytest.raises(records.CorruptStreamError, match="digest"):
        RecordReader().feed(stream + writer.end())


def test_another_version_is_named(monkeypatch):
    stream = framed([])
    monkeypatch.setattr(records, "VERSION", 2)
    with pytest.raises(RunFailedError, match="one version"):
        RecordReader().feed(stream)


@pytest.mark.parametrize(
    "spec", ["udp:5000", "udp://127.0.0.1:5000", "UDP://localhost:5000/", "udp://@:5000"]
)
def test_udp_is_on_loopback_unless_told(spec):
    assert udp_address(spec) == ("127.0.0.1", 5000)


def test_explicit_hosts_and_paths():
    assert udp_address("udp://0.0.0.0:1") == ("0.0.0.0", 1)
    assert udp_address("udp://[::1]:65535") == ("::1", 65535)
    assert udp_address("udp.bin") is udp_address("-") is udp_address("./udp:5") is None


@pytest.mark.parametrize(
    "spec", ["", "udp:", "udp:0", "udp:70000", "udp://127.0.0.1", "udp://name:5", "tcp://:5"]
)
def test_bad_addresses_show_the_right_form(spec):
    with pytest.raises(BadInputError, match=r"udp://127\.0\.0\.1:"):
        udp_address(spec)


@seeded
@given(st.text("0123456789:/.[]@x\n", max_size=16))
def test_any_address_is_refused_or_has_a_port(rest):
    with suppress(BadInputError):
        assert 0 < udp_address("udp:" + rest).port < 65536
