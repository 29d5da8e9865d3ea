"""How a small-cell user comes by its cell's symbols: it learns the precoder, or it knows it already."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.numerology import Profile, active_subcarriers
from phy.receivers.announcement import AnnouncementDetector
from phy.receivers.equaliser import Equalised, StreamEqualiser
from phy.receivers.meters import RateMeter, StreamMeter, SubcarrierMeter, SymbolMeter
from phy.receivers.path_equaliser import PathEqualiser
from phy.receivers.phase import PhaseFollower
from phy.receivers.small import SmallReceiver
from phy.waveform.small import Announcement, BlockLayout
from radios.stations.clocked import HalfFrame
from radios.stations.constellation import RecentSymbols
from radios.transport import Reception

# With no data for this long, it asks to be trained again. Sixteen TDMA turns take 40 half-frames.
_PATIENCE_HALF_FRAMES = 100

Receive = Callable[[int, ComplexArray, RealArray], Reception]  # as `Receiver.receive`
_Blocks = TypeVar("_Blocks", ComplexArray, RealArray)


class UserState(Enum):
    """How far the user has come with its cell's precoder. Any announcement leads to ANNOUNCED."""

    WAITING = auto()  # for the first sign of its cell
    ANNOUNCED = auto()  # the next half-frame is training
    TRAINED = auto()  # no transport block has passed since the announcement
    RECEIVING = auto()


class Listened(NamedTuple):
    """What a half-frame brought."""

    reception: Reception | None = None
    served: bool = False  # its pilots were there, and were fit to measure by
    reading: RealArray | None = None  # for a `SubcarrierMeter`


class Listener(ABC):
    def __init__(self, cell: int, layout: BlockLayout, receive: Receive) -> None:
        self.state = UserState.WAITING
        self.recent = RecentSymbols(layout)
        self.rate_meters: dict[int, RateMeter] = {}  # by the number of streams
        self._cell, self._layout, self._is_pilot, self._receive_block = cell, layout, layout.is_pilot, receive
        self._half_frames_without_data = 0

    @property
    @abstractmethod
    def streams(self) -> int: ...

    @property
    @abstractmethod
    def uses_prefix(self) -> bool:
        """If so, its SINR on the subcarriers says little of the link."""

    @property
    def in_touch(self) -> bool:
        return self.state is not UserState.WAITING and self._half_frames_without_data < _PATIENCE_HALF_FRAMES

    @property
    def epoch(self) -> int:
        """Of the precoder that it has learnt, or 0."""
        return 0

    def tick(self) -> None:
        """Call once a half-frame, whether it listens or not."""
        self._half_frames_without_data += 1

    @abstractmethod
    def listen(self, heard: HalfFrame, counting: bool) -> Listened:
        """It measures by the pilots alone, so that neither the payload nor which CRCs pass can bias that."""

    def _known_symbols(self, half_frame: int) -> ComplexArray:
        return self._layout.known_symbols(self._cell, half_frame, self.streams)

    def _at_pilots(self, blocks: _Blocks) -> _Blocks:
        return blocks.take(self._layout.pilot_places, axis=0)

    def _at_data(self, blocks: _Blocks) -> _Blocks:
        return blocks.take(self._layout.data_places, axis=0)

    def _decode(self, half_frame: int, symbols: ComplexArray, sinr: RealArray) -> Reception:
        """`symbols` are of all sent blocks, and `sinr` is [stream] or [data block, stream]."""
        self.recent.add(symbols, sinr)
        reception = self._receive_block(half_frame, self._at_data(symbols), sinr)
        if reception.passed:
            self.state = UserState.RECEIVING
        if reception.passed or not reception.first_try:  # filler shows that the equaliser works, too
            self._half_frames_without_data = 0
        return reception

    def _all_symbols(self, half_frame: int, reception: Reception) -> ComplexArray:
        """A transport block that has passed its CRC is as good to learn from as the pilots."""
        symbols = self._known_symbols(half_frame).copy()
        symbols[self._layout.data_places] = reception.sent_symbols()
        return symbols


class KnowingListener(Listener):
    """For a fixed precoder. It needs no announcement and no training."""

    def __init__(
        self, cell: int, layout: BlockLayout, receive: Receive, precoder: ComplexArray, profile: Profile
    ) -> None:
        super().__init__(cell, layout, receive)
        self._equaliser = PathEqualiser(precoder, profile, layout.blocks, layout.is_pilot)
        self._meter = self.rate_meters[self.streams] = SymbolMeter(self.streams)

    @property
    def streams(self) -> int:
        return self._equaliser.streams

    @property
    def uses_prefix(self) -> bool:
        return True

    def listen(self, heard: HalfFrame, counting: bool) -> Listened:
        observations, is_pilot = self._equaliser.observe(heard.samples), self._is_pilot
        pilots = self._at_pilots(self._known_symbols(heard.number))
        equalised = self._equaliser.equalise(observations, pilots)
        if equalised is None:
            return Listened()
        if self.state is UserState.WAITING:
            self.state = UserState.TRAINED
        if counting:
            self._meter.add(self._at_pilots(equalised.symbols), pilots, self._at_pilots(equalised.sinr))
        reception = self._decode(heard.number, equalised.symbols, self._at_data(equalised.sinr))
        if reception.passed and not self._equaliser.settled:
            self._equaliser.learn(
                observations, self._all_symbols(heard.number, reception), np.ones_like(is_pilot)
            )
        else:
            self._equaliser.learn(observations, pilots, is_pilot)
        return Listened(reception, served=True)


class LearningListener(Listener):
    """For any precoder: after each announcement it learns the whole effective channel from training."""

    def __init__(
        self, cell: int, layout: BlockLayout, receive: Receive, receiver: SmallReceiver, profile: Profile
    ) -> None:
        super().__init__(cell, layout, receive)
        self._receiver, self._profile = receiver, profile
        self._subcarriers = len(active_subcarriers(profile)) if receiver.keeps_subcarriers else None
        self._detector = AnnouncementDetector(cell, layout.rows)
        self._announced = Announcement(epoch=0, streams=1)
        self._equaliser = StreamEqualiser(1, 1)  # replaced at the first announcement
        self._phase = PhaseFollower(layout.blocks, layout.is_pilot)
        self._meters: dict[int, StreamMeter] = {}
        self._training_half_frame = 0

    @property
    def streams(self) -> int:
        return self._equaliser.streams

    @property
    def uses_prefix(self) -> bool:
        return self._receiver.uses_prefix

    @property
    def in_touch(self) -> bool:
        return super().in_touch and self._equaliser.trained

    @property
    def epoch(self) -> int:
        return self._announced.epoch if self.in_touch else 0

    def listen(self, heard: HalfFrame, counting: bool) -> Listened:
        half_frame, symbols = heard.number, self._known_symbols(heard.number)
        observations = self._receiver.observe(heard.samples, self._layout.blocks, self._profile)
        equalised, pilots = None, self._at_pilots(symbols)
        if self._equaliser.known_blocks:
            equalised = self._equaliser.equalise(observations, self._is_pilot, pilots)
        training = self.state is UserState.ANNOUNCED and half_frame == self._training_half_frame
        if self.state is UserState.ANNOUNCED:
            self.state = UserState.TRAINED
        if half_frame % 2 == 0:  # announcements open a frame
            if equalised and equalised.certain:
                self._detector.forget()
            elif announcement := self._detector.listen(observations, half_frame):
                self._adopt(announcement, observations.shape[1], half_frame)
                return Listened()
        if equalised is None:  # a half-frame that the equaliser finds silent is not learnt from
            if training and not self._equaliser.known_blocks:
                self._equaliser.learn(observations, symbols)
            return Listened()
        sinr = self._equaliser.stream_sinr
        sure = equalised.certain and self._equaliser.knows_sinr  # or a dead stream's noise passes for wander
        turns = self._phase.follow(equalised.symbols, pilots, sinr) if sure else None
        if turns is not None:  # take out the phase's wander within the half-frame
            observations, equalised = (
                observations * turns,
                equalised._replace(symbols=equalised.symbols * turns),
            )
        heard_pilots, estimates = self._at_pilots(observations), self._at_pilots(equalised.symbols)
        reading = self._measure(heard_pilots, estimates, pilots, equalised, counting)
        reception = None if training else self._decode(half_frame, equalised.symbols, sinr)
        if reception is None:
            self._equaliser.learn(observations, symbols, equalised.symbols)
        # A pilot's phase is known less well than the data's, so the pilots alone would understate the SINR.
        elif reception.passed and (self._phase.wanders or not self._equaliser.settled):
            self._equaliser.learn(observations, self._all_symbols(half_frame, reception), equalised.symbols)
        else:
            self._equaliser.learn(heard_pilots, pilots, estimates)
        return Listened(reception, reading is not None, reading if self._subcarriers else None)

    def _adopt(self, announcement: Announcement, observations: int, half_frame: int) -> None:
        # The same epoch after data means that the cell has restarted, or that this user asked for training.
        if announcement != self._announced or self.state is UserState.RECEIVING:
            self._equaliser = StreamEqualiser(observations, announcement.streams)
            self.recent.clear()
        self.state, self._announced = UserState.ANNOUNCED, announcement
        self._training_half_frame, self._half_frames_without_data = half_frame + 1, 0

    def _measure(
        self,
        heard_pilots: ComplexArray,
        estimates: ComplexArray,
        pilots: ComplexArray,
        equalised: Equalised,
        counting: bool,
    ) -> RealArray | None:
        if not self._equaliser.trained:
            return None
        if counting:
            if self.streams not in self._meters:
                self.rate_meters[self.streams] = self._meters[self.streams] = StreamMeter(self.streams)
            self._meters[self.streams].add(estimates, pilots)
        return SubcarrierMeter.read(
            heard_pilots, equalised.predicted_pilots, equalised.leverage, self._subcarriers
        )
