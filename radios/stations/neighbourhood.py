"""The users that a small cell overhears, and their channels."""

from collections import deque
from statistics import median

from phy.arrays import from_db
from phy.channels import Link
from phy.estimation.sounding import SoundedChannel
from phy.numerology import HALF_FRAME_NUMBERS, Profile
from phy.receivers.uplink import Uplink
from phy.waveform.frame import MACRO_SLOT_PERIOD, UplinkSchedule
from phy.waveform.uplink import BOOST_DB, small_identity

_MACRO_SOUNDINGS_NEEDED = 6  # the null is only as deep as the estimate is good
_OWN_SOUNDINGS_NEEDED = 2
_MISSES_FORGIVEN = 3  # before a user is taken to have left, and its channel is forgotten
_NOISE_HALF_FRAMES = 31


class Neighbourhood:
    """Channels are kept by the users' uplink identities."""

    def __init__(self, profile: Profile, users: int, cell: int, early_samples: int, macro_csi: bool) -> None:
        """There are `users` macro users. With `macro_csi`, the cell must know its channel to each."""
        self.early_samples = early_samples  # of the uplink's FFT windows
        self.channels: dict[int, SoundedChannel] = {}
        self.just_heard: set[int] = set()
        self._macro_users = range(users)
        self.needed_macro_users = range(users if macro_csi else 0)
        self.own_user = small_identity(cell)
        self._cell = cell
        self._profile = profile
        self._schedule = UplinkSchedule(users)
        self._noise_powers: deque[float] = deque(maxlen=_NOISE_HALF_FRAMES)
        self._misses: dict[int, int] = {}
        self._expected_half_frame: int | None = None
        self.noise_power = 0.0

    @property
    def small_users(self) -> list[int]:
        """All that are heard, its own too. Their number is K."""
        return sorted(identity for identity in self.channels if identity not in self._macro_users)

    def listen(self, uplink: Uplink, half_frame: int) -> int | None:
        """Take a half-frame's soundings. Returns the own user's slot, if it was heard."""
        if half_frame != self._expected_half_frame:  # half-frames were skipped, so every sounding is stale
            self._misses = dict.fromkeys(self.channels, 1)
        self._expected_half_frame = (half_frame + 1) % HALF_FRAME_NUMBERS
        # The median ignores a burst. Taking one for noise would raise the leakage that seems allowed.
        self._noise_powers.append(uplink.noise_power())
        self.noise_power = max(median(self._noise_powers), 1e-30)

        slots = self._schedule.macro_slots(half_frame)
        slots |= {small_identity(user): slot for user, slot in self._schedule.small_slots(half_frame).items()}
        sounding_noise = self.noise_power / from_db(BOOST_DB)
        self.just_heard.clear()
        for identity, slot in slots.items():
            response = uplink.response(slot, identity)
            if not uplink.is_heard(response, self.noise_power):
                self._miss(identity)
                continue
            self._misses[identity] = 0
            self.just_heard.add(identity)
            if identity in self.channels:
                self.channels[identity].update(response, sounding_noise)
            else:
                self.channels[identity] = SoundedChannel(self._profile, response, sounding_noise)
        return slots[self.own_user] if self.own_user in self.just_heard else None

    def missing(self) -> str | None:
        """The name of a user without whose fresh sounding the cell must not send."""
        for user in self.needed_macro_users:
            if not self._is_fresh(user, _MACRO_SOUNDINGS_NEEDED):
                return f"mue{user}"
        return None if self._is_fresh(self.own_user, _OWN_SOUNDINGS_NEEDED) else f"sue{self._cell}"

    def link(self, identity: int, sending_delay: int, half_frames_ahead: int) -> Link:
        """The downlink to that user, with the error that it will have grown before the next sounding."""
        period = MACRO_SLOT_PERIOD if identity in self._macro_users else self._schedule.small_period
        channel, age = self.channels[identity], (half_frames_ahead + period - 0.5) / period
        return channel.link(early_samples=self.early_samples, sending_delay=sending_delay, age_soundings=age)

    def macro_users_late_samples(self) -> int:
        """The median lag of the macro users' clocks behind this station's."""
        arrivals = [self.channels[user].fit().first_path_samples for user in self.needed_macro_users]
        return round(median(arrivals) - self.early_samples) if arrivals else 0

    def _is_fresh(self, identity: int, soundings: int) -> bool:
        return self._misses.get(identity) == 0 and self.channels[identity].soundings >= soundings

    def _miss(self, identity: int) -> None:
        if identity in self.channels:
            self._misses[identity] += 1
            if self._misses[identity] > _MISSES_FORGIVEN:
                del self.channels[identity], self._misses[identity]
