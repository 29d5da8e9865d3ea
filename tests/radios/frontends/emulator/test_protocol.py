import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios.frontends.emulator import protocol
from radios.frontends.emulator.protocol import (
    End,
    Hello,
    Probe,
    ProtocolError,
    Refusal,
    Samples,
    Welcome,
    decode,
    encode,
)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
HELLO = Hello(name="mue0", token="a1", lead_samples=28_160, settings={"air.profile": "lte", "macro.users": 2})


def test_the_wire_format_is_the_documented_one():
    data = encode(Samples(9600, np.array([1 - 2j]), done=True, zeros=(3, 4)))
    assert data == b"CIAL\x01\x02\x01\x00" + struct.pack("<QIIff", 9600, 3, 4, 1, -2)
    message = decode(data)
    assert (message.index, message.done, message.samples.tolist()) == (9600, True, [1 - 2j])
    assert message.count == 8
    assert message.samples.flags.writeable


@pytest.mark.parametrize("message", [HELLO, Welcome("run"), Refusal("α ≠ 1"), Probe(), End()])
def test_messages_survive_the_round_trip(message):
    assert decode(encode(message)) == message


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"", "not a cia-link message"),
        (b"CIAL\x02\x02" + bytes(10), "version 2"),
        (b"CIAL\x01\x09" + bytes(10), "kind 9"),
        (b"CIAL\x01\x02" + bytes(17), "not whole"),
        (b"CIAL\x01\x02" + bytes(200_010), "over the limit"),
        (b"CIAL\x01\x01" + bytes(10) + b"[" * 4000, "malformed"),
        (encode(HELLO).replace(b"mue0", b"\\u001b[2J"), "malformed"),
    ],
    ids=range(7),
)
def test_faults_are_named(data, named):
    with pytest.raises(ProtocolError, match=named):
        decode(data)


def test_text_cannot_drive_a_terminal():
    assert decode(encode(Refusal("a\x1b[2J\nb"))).text == "a[2Jb"


@seeded
@given(
    st.sampled_from([encode(HELLO), encode(Samples(0, np.ones(4))), encode(End("bye"))]),
    st.integers(0, 120),
    st.integers(0, 20),
    st.binary(max_size=20),
)
def test_a_damaged_message_is_refused_or_is_a_message(data, start, length, patch):
    try:
        message = decode(data[:start] + patch + data[start + length :])
    except ProtocolError:
        return
    assert encode(decode(encode(message))) == encode(message)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30j, complex(0, np.nan)])
def test_samples_that_would_poison_the_air_are_not_sendable(value):
    samples = np.ones(100, np.complex64)
    assert protocol.is_sendable(samples)
    samples[57] = value
    assert not protocol.is_sendable(samples)
