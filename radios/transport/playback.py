"""The user's end of a link whose sender cannot hear it."""

from phy.arrays import ComplexArray, RealArray
from radios.transport import mapping
from radios.transport.adaptation import Adaptation
from radios.transport.incoming import RecordedIncoming
from radios.transport.mcs import PLAIN, Coding
from radios.transport.receiver import Receiver
from radios.transport.search import McsSearch
from radios.transport.sinks import Sink

_PATIENT_ITERATIONS = 40


class PlaybackReceiver(Receiver):
    """A Receiver for a recording, where the base station answers the user that was there at the time.

    It searches for the MCS when its own requests fail, and goes on past bytes that nobody will send again.

    Parameters:
        identity: The user's, which seeds the scrambling.
        sink: Where the payload goes. Without one it is only counted.
        coding: As the `Sender`'s.
        follows_fading: False if the user that was there took every channel to be still, as the first
            release's did. Asking as it did saves the search.

    Examples:
        >>> from radios.transport import Sender
        >>> sender, live, playback = Sender(0), Receiver(0), PlaybackReceiver(0)
        >>> for half_frame in range(20):
        ...     symbols = sender.send(half_frame, 100, 2)
        ...     _ = live.receive(half_frame, symbols, sinr=100.0)
        ...     sender.hear(half_frame, live.feedback(half_frame))
        >>> playback.receive(half_frame, symbols, sinr=200.0).passed
        True
    """

    def __init__(
        self, identity: int, sink: Sink | None = None, *, coding: Coding = PLAIN, follows_fading: bool = True
    ) -> None:
        super().__init__(identity, sink, coding=coding)
        self._adaptation = Adaptation(coding.modulations, follows_fading)
        self._incoming = RecordedIncoming(sink)
        self._search = McsSearch(coding.modulations)

    def _decode_as_asked(
        self, slot: mapping.Slot, symbols: ComplexArray, sinr: RealArray
    ) -> mapping.PassedPdu | None:
        decoded = super()._decode_as_asked(slot, symbols, sinr)
        self._search.note(sinr, foreseen=decoded is not None)
        return decoded

    def _decode_otherwise(
        self, slot: mapping.Slot, symbols: ComplexArray, sinr: RealArray
    ) -> mapping.PassedPdu | None:
        expected = self._adaptation.candidates()
        if expected and not self._search.in_step:  # a copy is noisier, and has no deadline to meet
            llrs = mapping.soft_bits(expected[0], symbols, sinr)
            decoded = mapping.decode(slot, expected[0], llrs, _PATIENT_ITERATIONS)
            if decoded and mapping.agrees(slot, decoded, llrs):
                return decoded
        # An unaltered replay must repeat the live run, even where that had forgotten the right request.
        barred = self._adaptation.forgotten if self._search.in_step else set()
        if decoded := self._search.find(slot, symbols, sinr, expected, barred):
            self._adaptation.adopt(decoded.mcs, slot.half_frame)
        return decoded
