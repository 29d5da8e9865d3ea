"""The user's end of a link."""

from dataclasses import dataclass, field

import numpy as np

from phy.arrays import Bits, ComplexArray, RealArray, power
from phy.kernels import kernel
from radios.transport import mapping
from radios.transport.adaptation import Adaptation
from radios.transport.incoming import Incoming
from radios.transport.mcs import FILLER, PLAIN, Coding, Mcs
from radios.transport.sinks import Sink

_SILENCE_POWER = 0.3
_FILLER_CORRELATION = 0.6
_HIGHEST_SINR = 1e6
_MAGNITUDE = 0x7FFFFFFF  # of a float32's bits
_HIGHEST_WORD, _INFINITE_WORD = np.array([_HIGHEST_SINR, np.inf], np.float32).view(np.int32).tolist()


@dataclass(frozen=True)
class Reception:
    """What became of one half-frame's transport block.

    Attributes:
        passed: Its CRC.
        payload_bits: New payload, without headers or duplicates.
        first_try: Whether it counts towards the error rate: it seems to be neither filler nor silence.

    Examples:
        >>> Receiver(0).receive(0, np.zeros((100, 1), np.complex64), 100.0)
        Reception(passed=False, payload_bits=0, first_try=False)
    """

    passed: bool
    payload_bits: int
    first_try: bool
    _block: tuple[mapping.Slot, Mcs, bytes] | None = field(default=None, repr=False)

    def sent_symbols(self) -> ComplexArray:
        """[uses, layers]: what the base station sent, encoded again."""
        if self._block is None:
            raise ValueError("only a transport block that passed is known")
        return mapping.modulate(*self._block)


class Receiver:
    """Decodes one base station's transport blocks into a sink, in order, and writes the feedback.

    Parameters:
        identity: The user's, which seeds the scrambling.
        sink: Where the payload goes. Without one it is only counted.
        coding: As its `Sender`'s.

    Examples:
        >>> from radios.transport import Sender
        >>> sender, receiver = Sender(0), Receiver(0)
        >>> for half_frame in range(20):
        ...     reception = receiver.receive(half_frame, sender.send(half_frame, 100, 2), sinr=100.0)
        ...     sender.hear(half_frame, receiver.feedback(half_frame))
        >>> reception.passed, reception.payload_bits > 1000
        (True, True)
    """

    def __init__(self, identity: int, sink: Sink | None = None, *, coding: Coding = PLAIN) -> None:
        self._identity, self._coding = identity, coding
        self._incoming = Incoming(sink)
        self._adaptation = Adaptation(coding.modulations)

    @property
    def finished(self) -> bool:
        """A finite transfer has arrived whole and verified, and the sender knows it or has had time to."""
        return self._incoming.finished

    def receive(self, half_frame: int, symbols: ComplexArray, sinr: RealArray | float) -> Reception:
        """Take [uses, layers] equalised, unbiased symbols, and their linear SINR in a shape that broadcasts.

        That is one figure, [layers], or [uses, layers]. The strongest layers should come first.
        Raises RunFailedError if the sink cannot go on, as on a full disk.
        """
        self._incoming.begin(half_frame)
        if not symbols.size:
            return Reception(False, 0, False)
        slot = mapping.Slot(self._identity, half_frame, len(symbols), symbols.shape[1], self._coding.shuffled)
        symbols, sinr = _erase_unusable(symbols, sinr)

        if decoded := self._decode_as_asked(slot, symbols, sinr):
            self._adaptation.measure(half_frame, sinr)
            return self._pass(slot, decoded)

        trust = sinr / (1 + sinr)
        if np.sum(trust**2 * power(symbols) - trust * (1 - trust)) <= _SILENCE_POWER * np.sum(trust**2):
            return Reception(False, 0, False)
        self._adaptation.measure(half_frame, sinr)
        likeness = np.vdot(mapping.modulate(slot, FILLER, b""), trust * symbols).real
        if likeness > _FILLER_CORRELATION * trust.sum():
            return Reception(False, 0, False)
        if decoded := self._decode_otherwise(slot, symbols, sinr):
            return self._pass(slot, decoded)
        self._adaptation.failed(half_frame)
        return Reception(False, 0, True)

    def feedback(self, half_frame: int) -> Bits:
        """FEEDBACK_BITS to send in `half_frame`. Half-frames that were not received count as missed."""
        return self._incoming.feedback(half_frame, self._adaptation.request(half_frame))

    def _decode_as_asked(
        self, slot: mapping.Slot, symbols: ComplexArray, sinr: RealArray
    ) -> mapping.PassedPdu | None:
        llrs: dict[tuple[int, ...], RealArray] = {}  # by loading, as most candidates differ in rate alone
        for mcs in self._adaptation.candidates():
            if mcs.loading not in llrs:
                llrs[mcs.loading] = mapping.soft_bits(mcs, symbols, sinr)
            if decoded := mapping.decode(slot, mcs, llrs[mcs.loading]):
                return decoded
        return None

    def _decode_otherwise(
        self, slot: mapping.Slot, symbols: ComplexArray, sinr: RealArray
    ) -> mapping.PassedPdu | None:
        """A sender that hears this user sends nothing but what it asked for."""
        return None

    def _pass(self, slot: mapping.Slot, decoded: mapping.PassedPdu) -> Reception:
        mcs, pdu, iterations = decoded
        self._adaptation.passed(slot.half_frame, mcs, len(pdu), iterations)
        new_bytes = self._incoming.take(slot.half_frame, pdu)
        if new_bytes is not None:
            self._incoming.accept(slot.half_frame)
        return Reception(True, 8 * (new_bytes or 0), True, (slot, mcs, pdu))


def _erase_unusable(symbols: ComplexArray, sinr: RealArray | float) -> tuple[ComplexArray, RealArray]:
    """Both as full arrays, with no weight on any element that an equaliser left infinite or undefined."""
    kept, weights = np.array(symbols, np.complex64, order="C"), np.empty(symbols.shape, np.float32)
    weights[...] = sinr
    _erase(kept, weights)
    return kept, weights


@kernel
def _erase(symbols: ComplexArray, weights: RealArray) -> None:
    """It compares the numbers' bits, as a kernel's arithmetic takes every number to be finite."""
    parts, words = symbols.reshape(-1).view(np.int32), weights.reshape(-1).view(np.int32)
    for index in range(len(words)):
        size = max(parts[2 * index] & _MAGNITUDE, parts[2 * index + 1] & _MAGNITUDE)
        if size >= _HIGHEST_WORD:
            parts[2 * index] = parts[2 * index + 1] = words[index] = 0
        words[index] = min(words[index], _HIGHEST_WORD) if 0 < words[index] <= _INFINITE_WORD else 0
