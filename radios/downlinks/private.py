"""The paper's downlink: each user has its own subcarriers, and one transport block in every half-frame."""

from collections.abc import Mapping, Sequence

from phy.arrays import Bits, ComplexArray, IntArray
from phy.lte import Cell
from phy.numerology import allocate
from phy.receivers.macro import MacroReceiver
from phy.waveform.macro import MacroTransmitter
from phy.waveform.pilots import PilotPattern, private_pilots
from radios.downlinks.base import Downlink, DownlinkReceiver, DownlinkSender
from radios.transport import PlaybackReceiver, Receiver, Reception, Sender, Sink, Source


class PrivateDownlink(Downlink):
    @property
    def pilots(self) -> PilotPattern:
        return private_pilots(self.profile, self.cell_id)

    @property
    def allocation(self) -> list[IntArray]:
        return allocate(self.profile, self.users)

    def frame_number(self, samples: ComplexArray, cell: Cell, first_path: int) -> int | None:
        """The pilots of any other number would not have matched."""
        return None

    def make_sender(self, sources: Mapping[int, Source], ahead: int) -> DownlinkSender:
        return _PrivateSender(self, sources, ahead)

    def make_receiver(self, user: int, sink: Sink | None, rntis: Sequence[int]) -> DownlinkReceiver:
        return _PrivateReceiver(MacroReceiver(self.profile, self.cell_id, self.users, user), user, sink)


class _PrivateSender:
    def __init__(self, downlink: Downlink, sources: Mapping[int, Source], ahead: int) -> None:
        self._transmitter = MacroTransmitter(downlink.profile, downlink.cell_id, downlink.users)
        self._senders = [Sender(user, sources.get(user), ahead=ahead) for user in range(downlink.users)]

    def half_frame(self, half_frame: int) -> ComplexArray:
        symbols = [
            sender.send(half_frame, self._transmitter.capacity(half_frame, user), 1)
            for user, sender in enumerate(self._senders)
        ]
        return self._transmitter.half_frame(half_frame, symbols)

    def hear(self, user: int, half_frame: int, feedback: Bits | None) -> None:
        if feedback is not None:
            self._senders[user].hear(half_frame, feedback)

    def has_delivered(self, user: int) -> bool:
        return self._senders[user].delivered


class _PrivateReceiver(DownlinkReceiver):
    def __init__(self, receiver: MacroReceiver, user: int, sink: Sink | None) -> None:
        super().__init__(receiver)
        self._receiver, self._user, self._sink = receiver, user, sink
        self._link = Receiver(user, sink)

    @property
    def finished(self) -> bool:
        return self._link.finished

    def tune(self, cell: Cell) -> None:
        """The scenario says all that it needs."""

    def receive(self, samples: ComplexArray, half_frame: int, first_path: int) -> list[Reception]:
        self._receiver.follow_noise()
        self.constellation, sinr = self._receiver.equalise(samples, half_frame)
        return [self._link.receive(half_frame, self.constellation[:, None], sinr[:, None])]

    def feedback(self, half_frame: int) -> Bits:
        return self._link.feedback(half_frame)

    def expect_a_recording(self, follows_fading: bool) -> None:
        self._link = PlaybackReceiver(self._user, self._sink, follows_fading=follows_fading)
