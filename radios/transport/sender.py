"""The base station's end of a link."""

from phy.arrays import Bits, ComplexArray
from phy.numerology import HALF_FRAME_NUMBERS
from radios.transport import mapping
from radios.transport.feedback import Feedback
from radios.transport.mcs import FILLER, PLAIN, Coding
from radios.transport.outgoing import Outgoing
from radios.transport.sources import Source


class Sender:
    """Sends a source to one user in the MCS that it last asked for, and sends again what it missed.

    Parameters:
        identity: The user's, which seeds the scrambling.
        source: The payload. Without one it sends the test pattern.
        coding: Its `Receiver` must have the same.
        ahead: By how many half-frames the user's feedback is written before it is sent, if by more than 8.

    Examples:
        >>> Sender(0).send(half_frame=0, uses=100, lanes=2).shape
        (100, 2)
    """

    def __init__(
        self, identity: int, source: Source | None = None, *, coding: Coding = PLAIN, ahead: int = 0
    ) -> None:
        self._identity, self._coding = identity, coding
        self._outgoing, self._mcs = Outgoing(source, ahead), FILLER

    @property
    def delivered(self) -> bool:
        """A finite source has been acknowledged whole, and the user has had a moment to hear so."""
        return self._outgoing.delivered

    def send(self, half_frame: int, uses: int, lanes: int) -> ComplexArray:
        """[uses, layers] symbols, at unit mean power on every layer. `lanes` is the number of layers."""
        half_frame %= HALF_FRAME_NUMBERS
        self._outgoing.begin(half_frame)
        slot = mapping.Slot(self._identity, half_frame, uses, lanes, self._coding.shuffled)
        size = self._mcs.pdu_bytes(slot.uses, slot.layers)
        if not size:
            return mapping.modulate(slot, FILLER, b"")
        return mapping.modulate(slot, self._mcs, self._outgoing.next_pdu(half_frame, size))

    def hear(self, half_frame: int, feedback: Bits) -> None:
        """Take the feedback that the user sent in `half_frame`."""
        message = Feedback.unpack(feedback, self._coding.modulations)
        if message is None:
            return
        self._mcs = message.request
        self._outgoing.hear(half_frame, message)
