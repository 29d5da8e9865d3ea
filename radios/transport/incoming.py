"""What a user does with the PDUs that pass: puts their bytes in order, and acknowledges them."""

from collections import deque

from phy.arrays import Bits
from radios.transport import segments
from radios.transport.feedback import ACKNOWLEDGED_AGES, Feedback, age, ages
from radios.transport.mcs import Mcs
from radios.transport.reassembly import Reassembly
from radios.transport.records import CorruptStreamError, EndOfPayload, Opening, RecordReader
from radios.transport.segments import Open, Settled
from radios.transport.sinks import Sink

_LINGER_HALF_FRAMES = 64


class Incoming:
    """Without a sink, the payload is only counted."""

    def __init__(self, sink: Sink | None) -> None:
        self._sink = sink
        self._stream: _IncomingStream | None = None  # None until an Open arrives
        self._accepted: deque[int] = deque()  # recent half-frames, oldest first
        self._whole = False
        self._last_data_half_frame = 0
        self._needed = True  # the sender may still be waiting for an acknowledgement

    @property
    def finished(self) -> bool:
        return self._whole and not self._needed and (self._sink is None or self._sink.complete)

    def begin(self, half_frame: int) -> None:
        """Call once a half-frame, before its PDUs."""
        while self._accepted and age(self._accepted[-1], half_frame) <= 0:  # the macro has started afresh
            self._accepted.pop()
        self._tick(half_frame)

    def take(self, half_frame: int, pdu: bytes) -> int | None:
        """Act on a PDU. Returns its new payload bytes, or None if it must come again."""
        content = self._unpack(pdu)
        stream, new_bytes = self._stream, 0
        if isinstance(content, Open):
            if self._whole and self._sink:
                return None  # a second transfer has nowhere to go, and must not seem to arrive
            self._stream = _IncomingStream()
        elif content is None or stream is None:
            return None
        elif isinstance(content, Settled):
            if content.stream_bytes != stream.reassembly.delivered % segments.SETTLED_MODULUS:
                self._stream = None  # the sender was misled by a false acknowledgement
            elif self._whole:
                self._needed = False
        elif self._sink and self._sink.congested:
            return None
        elif content:
            self._last_data_half_frame = half_frame
            new_bytes = self._deliver(stream, content)
        return new_bytes

    def accept(self, half_frame: int) -> None:
        """All of that half-frame's PDUs have been taken."""
        self._accepted.append(half_frame)

    def feedback(self, half_frame: int, request: Mcs) -> Bits:
        """To be sent in `half_frame`. Half-frames that were not accepted count as missed."""
        self._tick(half_frame)
        return Feedback(request, self._stream is not None, frozenset(ages(self._accepted, half_frame))).pack()

    def _unpack(self, pdu: bytes) -> segments.Content | None:
        return segments.unpack(pdu, self._stream.reassembly.delivered if self._stream else 0)

    def _tick(self, now: int) -> None:
        while self._accepted and not 0 <= age(self._accepted[0], now) < ACKNOWLEDGED_AGES.stop:
            self._accepted.popleft()
        if self._whole and abs(age(self._last_data_half_frame, now)) >= _LINGER_HALF_FRAMES:
            self._needed = False
        if self._sink:
            self._sink.poll()

    def _deliver(self, stream: "_IncomingStream", content: list[segments.Segment]) -> int:
        stream.arrived_bytes += sum(map(stream.reassembly.add, content))
        try:
            records = stream.reader.feed(stream.reassembly.take())
        except CorruptStreamError:
            self._stream = None
            return 0
        for record in records:
            self._whole |= isinstance(record, EndOfPayload)
            if self._sink is None:
                continue
            if isinstance(record, Opening):
                self._sink.begin(record)
            elif isinstance(record, EndOfPayload):
                self._sink.end()
            else:
                self._sink.write(record)
        return stream.count_payload()


class RecordedIncoming(Incoming):
    """It goes on past bytes that nobody will send again."""

    def _unpack(self, pdu: bytes) -> segments.Content | None:
        """Offsets are read near the latest byte, since the first missing one may be left far behind."""
        if self._stream:
            return segments.unpack(pdu, self._stream.reassembly.end)
        # With the opening missed, a payload is no use to a sink, but can be counted.
        content = segments.unpack(pdu, 2 * segments.WINDOW_BYTES)
        if isinstance(content, list) and self._sink is None:
            self._stream = _IncomingStream()
        return content


class _IncomingStream:
    def __init__(self) -> None:
        self.reassembly = Reassembly()
        self.reader = RecordReader()
        self.arrived_bytes = 0
        self._counted_bytes = 0

    def count_payload(self) -> int:
        """Payload bytes since the last call. Framing behind a gap is taken off once the gap has closed."""
        new_bytes = max(self.arrived_bytes - self.reader.framing_bytes - self._counted_bytes, 0)
        self._counted_bytes += new_bytes
        return new_bytes
