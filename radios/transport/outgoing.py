"""Which bytes a base station sends next to one user: those that were lost, and then new ones."""

import heapq
from collections import deque

from radios.transport import segments
from radios.transport.feedback import Feedback, age, ages
from radios.transport.records import PIECE_BYTES, RecordWriter
from radios.transport.segments import Open, Segment, Settled
from radios.transport.sources import PatternSource, Source

_SURELY_HEARD_AGE = 8  # a younger transport block may not have reached the user when it wrote its feedback
_WAITED_AGES = range(1, 256)  # then an unacknowledged block is sent again, well before the numbers wrap
_FAREWELL_HALF_FRAMES = 24
_PDUS_PER_PIECE, _SMALLEST_PIECE_BYTES = 32, 128
_REQUESTS_TO_REOPEN = 2  # one alone may be noise that passed the feedback's CRC

Span = tuple[int, int]  # start and end in the stream


class Outgoing:
    """A half-frame's PDUs are acknowledged together. The arguments are a `Sender`'s.

    Attributes:
        delivered: A finite source has been acknowledged whole, and the user has had a moment to hear so.
    """

    def __init__(self, source: Source | None, ahead: int) -> None:
        self.delivered = False
        self._surely_heard_age = max(_SURELY_HEARD_AGE, ahead)
        self._source = source or PatternSource()
        self._stream: _OutgoingStream | None = None  # None until the user has acknowledged an Open
        self._in_flight: dict[int, list[Span]] = {}  # by half-frame
        self._requests_to_reopen = 0
        self._whole_since: int | None = None

    def begin(self, half_frame: int) -> None:
        """Call once a half-frame, before its PDUs."""
        self._source.poll()
        if self._in_flight:
            self._give_up(half_frame)
        if self._whole_since is not None and age(self._whole_since, half_frame) >= _FAREWELL_HALF_FRAMES:
            self.delivered = True

    def next_pdu(self, half_frame: int, size: int) -> bytes:
        pdu, spans = self._stream.next_pdu(size) if self._stream else (segments.pack(Open(), size), [])
        self._in_flight.setdefault(half_frame, []).extend(spans)
        return pdu

    def hear(self, half_frame: int, message: Feedback) -> None:
        """Take the feedback that the user sent in `half_frame`."""
        self._requests_to_reopen = 0 if message.stream_open else self._requests_to_reopen + 1
        if self._stream and self._requests_to_reopen >= _REQUESTS_TO_REOPEN:
            self._stream = self._whole_since = None
            self._in_flight.clear()
        if not message.stream_open:
            return

        reported_age = min([self._surely_heard_age, *message.accepted_ages])
        for sent, pdu_age in zip(list(self._in_flight), ages(self._in_flight, half_frame), strict=True):
            if pdu_age in message.accepted_ages:
                del self._in_flight[sent]
                self._stream = self._stream or _OutgoingStream(self._source)
            elif pdu_age >= reported_age:
                self._take_as_lost(sent)
        if self._stream:
            self._stream.release([start for spans in self._in_flight.values() for start, _ in spans])
            if self._source.complete and self._whole_since is None:
                self._whole_since = half_frame

    def _give_up(self, now: int) -> None:
        """On those that are too old, or that now seem still to come. They are in order, so the ends tell."""
        if (
            age(next(iter(self._in_flight)), now) in _WAITED_AGES
            and age(next(reversed(self._in_flight)), now) in _WAITED_AGES
        ):
            return
        for sent in [sent for sent in self._in_flight if age(sent, now) not in _WAITED_AGES]:
            self._take_as_lost(sent)

    def _take_as_lost(self, half_frame: int) -> None:
        spans = self._in_flight.pop(half_frame)
        if self._stream:
            self._stream.send_again(spans)


class _OutgoingStream:
    """The source as framed bytes, kept from the first that is unacknowledged to the last that was read."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._writer = RecordWriter()
        self._kept = bytearray(self._writer.opening(source.start()))
        self._acknowledged = 0  # the offset of the first kept byte
        self._sent = 0  # the offset of the first byte never sent
        self._lost: list[Span] = []  # a heap
        self._pieces: deque[tuple[int, int]] = deque()  # where each ends, and its payload bytes
        self._piece_bytes = PIECE_BYTES
        self._ended = False

    def next_pdu(self, size: int) -> tuple[bytes, list[Span]]:
        """Lost bytes first, oldest first, then new ones."""
        # A sink gets only whole pieces, so a slow link needs small ones to show that it is moving.
        self._piece_bytes = min(max(_PDUS_PER_PIECE * size, _SMALLEST_PIECE_BYTES), PIECE_BYTES)
        short = self._sent - self._acknowledged < segments.SHORT_WINDOW_BYTES
        header_bytes = segments.SHORT_HEADER_BYTES if short else segments.LONG_HEADER_BYTES
        room = size - header_bytes
        spans: list[Span] = []
        while room > 0 and (span := self._next_span(room)):
            spans.append(span)
            room -= span[1] - span[0] + segments.LENGTH_BYTES + header_bytes
        if self._sent == self._acknowledged:
            return segments.pack(Settled(self._sent), size), []
        first = self._acknowledged
        content = [Segment(start, bytes(self._kept[start - first : end - first])) for start, end in spans]
        return segments.pack(content, size, header_bytes), spans

    def send_again(self, spans: list[Span]) -> None:
        for span in spans:
            heapq.heappush(self._lost, span)

    def release(self, in_flight: list[int]) -> None:
        """Forget the bytes before the first that is lost or starts a span in flight."""
        first = min([self._lost[0][0] if self._lost else self._sent, *in_flight])
        del self._kept[: first - self._acknowledged]
        self._acknowledged = first
        while self._pieces and self._pieces[0][0] <= first:
            self._source.acknowledge(self._pieces.popleft()[1])
        if self._ended and not self._kept:
            self._source.acknowledge_end()

    def _next_span(self, room: int) -> Span | None:
        if self._lost:
            start, end = heapq.heappop(self._lost)
            while self._lost and self._lost[0][0] == end and end - start < room:
                end = heapq.heappop(self._lost)[1]
            if end - start > room:
                heapq.heappush(self._lost, (start + room, end))
            return start, min(end, start + room)
        wanted = min(self._sent + room, self._acknowledged + segments.WINDOW_BYTES - 1)
        start, self._sent = self._sent, min(wanted, self._read_until(wanted))
        return (start, self._sent) if self._sent > start else None

    def _read_until(self, wanted: int) -> int:
        """Read the source as far as that offset, if it has so much. Returns the offset reached."""
        while not self._ended and self._acknowledged + len(self._kept) < wanted:
            piece = self._source.read(self._piece_bytes)
            if piece is not None:
                self._kept += self._writer.piece(piece)
                self._pieces.append((self._acknowledged + len(self._kept), len(piece)))
            elif self._source.exhausted:
                self._kept += self._writer.end()
                self._ended = True
            else:
                break
        return self._acknowledged + len(self._kept)
