"""Putting the byte stream back in order."""

from bisect import bisect_right

from radios.transport.segments import Segment


class Reassembly:
    """Holds the bytes that arrive ahead of a gap."""

    def __init__(self) -> None:
        self.delivered = 0  # the offset of the first byte not yet taken
        self._starts: list[int] = []  # of runs that neither overlap nor touch, in order
        self._runs: list[bytearray] = []

    @property
    def end(self) -> int:
        """The offset after the furthest byte that has come."""
        return self._starts[-1] + len(self._runs[-1]) if self._starts else self.delivered

    def add(self, segment: Segment) -> int:
        """Returns how many of its bytes are new."""
        start = max(segment.offset, self.delivered)
        data = segment.data[start - segment.offset :]
        if not data:
            return 0
        index = bisect_right(self._starts, start) - 1
        if index < 0 or self._starts[index] + len(self._runs[index]) < start:
            index += 1
            self._starts.insert(index, start)
            self._runs.insert(index, bytearray())
        first, run = self._starts[index], self._runs[index]
        held = len(run)
        run += data[first + held - start :]
        while index + 1 < len(self._starts) and self._starts[index + 1] <= first + len(run):
            overlap = first + len(run) - self._starts.pop(index + 1)
            following = self._runs.pop(index + 1)
            held += len(following)
            run += following[overlap:]
        return len(run) - held

    def take(self) -> bytes:
        """The bytes that now follow on without a gap."""
        if not self._starts or self._starts[0] > self.delivered:
            return b""
        self.delivered = self._starts.pop(0) + len(self._runs[0])
        return bytes(self._runs.pop(0))
