"""Who is on the air: admitting stations, checking what they send, and noticing when they have gone."""

import logging
import secrets
import time
from collections import deque
from dataclasses import dataclass, field

from loopback.air import Air
from loopback.server.endpoint import Endpoint
from phy.arrays import ComplexArray
from phy.numerology import HALF_FRAME_SAMPLES
from radios.frontends.emulator import protocol
from radios.frontends.emulator.protocol import End, Hello, Probe, ProtocolError, Refusal, Samples, Welcome
from radios.scenario import Scenario

LEFT = "it left"  # the one reason for being gone that is the station's own doing

_NAME_HOLD_UP_AFTER_S = 10.0
_MESSAGES_AT_ONCE = 1000  # so that a flood cannot keep the air from moving

_log = logging.getLogger(__name__)


@dataclass
class Member:
    """A joined station."""

    name: str
    token: str
    steps_in_flight: int  # how far the air may run ahead of its answers
    unanswered: deque[tuple[int, int, int]] = field(default_factory=deque)  # step, sample index, count
    received_samples: int = 0
    reachable: bool = True
    overdue_s: float = 0.0

    def holds_up(self, step: int) -> bool:
        return bool(self.unanswered) and self.unanswered[0][0] + self.steps_in_flight <= step


class Roster:
    """Joins stations to the air as their messages say. A faulty station is dropped, and harms no other."""

    def __init__(self, scenario: Scenario, air: Air, endpoint: Endpoint, stalled_after_s: float) -> None:
        self._names, self._settings = scenario.station_names(), protocol.shared_settings(scenario)
        self._air, self._endpoint, self._stalled_after_s = air, endpoint, stalled_after_s
        self._run = secrets.token_hex(8)
        self._probed_at = time.monotonic()
        self.members: dict[bytes, Member] = {}
        self.gone: dict[str, str] = {}  # stations that were here, and why they are not now
        self.done_from_step: dict[str, int] = {}  # by station: the step from which its `done` flag counts

    def serve(self, timeout_s: float) -> None:
        """Wait up to `timeout_s` for messages, and deal with them."""
        self._endpoint.wait(timeout_s)
        unreachable = [peer for peer, member in self.members.items() if not member.reachable]
        for _ in range(_MESSAGES_AT_ONCE):
            if (received := self._endpoint.receive()) is None:
                break
            self._handle(*received)
        for peer in unreachable:  # after the messages, as a station that left in good order sent End first
            self._drop(peer, "its connection closed or fell silent (killed, frozen or cut off)")
        if time.monotonic() - self._probed_at >= protocol.PROBE_EVERY_S:
            self._probe()

    def deliver(self, step: int, received: dict[str, ComplexArray]) -> None:
        for peer, member in self.members.items():
            samples = received[member.name]
            member.reachable &= self._endpoint.send(peer, Samples(member.received_samples, samples))
            member.unanswered.append((step, member.received_samples, len(samples)))
            member.received_samples += len(samples)

    def dismiss(self) -> None:
        """End every station's stream in good order."""
        for peer, member in self.members.items():
            self._endpoint.send(peer, End())
            self._air.leave(member.name)
        self.members.clear()

    def _handle(self, peer: bytes, data: memoryview | protocol.Message) -> None:
        member = self.members.get(peer)
        try:
            message = protocol.decode(data) if isinstance(data, memoryview) else data
            if member is None:
                if isinstance(message, Hello):
                    self._admit(peer, message)
            elif isinstance(message, Samples):
                self._take_answer(member, message)
            elif isinstance(message, End):
                _log.info("%s left at %.3f s of air time", member.name, self._air.time_s)
                self._remove(peer, LEFT)
            else:
                raise ProtocolError(f"a {type(message).__name__} where samples were due")
        except ProtocolError as error:
            if member is None:
                self._endpoint.send(peer, Refusal(f"it sent {error}"))
            else:
                self._drop(peer, f"it sent {error}")

    def _admit(self, peer: bytes, hello: Hello) -> None:
        objection = self._objection(hello) or self._free_name(hello)
        if not objection:
            try:
                self._air.join(hello.name, hello.lead_samples)
            except ValueError as error:
                objection = str(error)
        if objection:
            _log.warning("refused %s: %s", hello.name, objection)
            self._endpoint.send(peer, Refusal(objection))
            return
        in_flight = (hello.lead_samples - protocol.LOOK_AHEAD_SAMPLES) // HALF_FRAME_SAMPLES
        self.members[peer] = Member(hello.name, hello.token, in_flight)
        self.done_from_step.pop(hello.name, None)
        self._endpoint.send(peer, Welcome(self._run))
        verb = "rejoined" if self.gone.pop(hello.name, None) else "joined"
        _log.info("%s %s at %.3f s of air time", hello.name, verb, self._air.time_s)

    def _objection(self, hello: Hello) -> str | None:
        theirs = protocol.UNSAID_SETTINGS | hello.settings
        differences = [
            f"{key} is {theirs.get(key)} at the station and {value} at the emulator"
            for key, value in (protocol.UNSAID_SETTINGS | self._settings).items()
            if theirs.get(key) != value
        ]
        if differences:
            return f"{'; '.join(differences)}: give both the same scenario"
        if hello.name not in self._names:
            return f"the scenario has only {', '.join(self._names)}: choose another --id"
        return None

    def _free_name(self, hello: Hello) -> str | None:
        """Take the name from a holder that is dead, or is the same station. Otherwise, the objection."""
        for peer, member in list(self.members.items()):
            if member.name == hello.name:
                if member.token != hello.token and self._endpoint.send(peer, Probe()):
                    return f"another {hello.name} is on the air: stop that one, or choose another --id"
                self._drop(peer, "its connection closed")
        return None

    def _take_answer(self, member: Member, answer: Samples) -> None:
        if not member.unanswered:
            raise ProtocolError("samples out of order, when none were due")
        step, index, count = member.unanswered.popleft()
        if (answer.index, answer.count) != (index, count):
            raise ProtocolError(
                f"samples out of order: {answer.count} at index {answer.index}, not {count} at {index}"
            )
        if not protocol.is_sendable(answer.samples):
            raise ProtocolError(f"samples that are NaN, infinite or beyond ±{protocol.MAX_AMPLITUDE:g}")
        self._air.transmit(member.name, answer.samples, answer.zeros)
        member.overdue_s = 0.0
        if answer.done:
            self.done_from_step.setdefault(member.name, step + member.steps_in_flight)

    def _probe(self) -> None:
        """A closed connection shows only on sending. Time is counted in probes, to leave out a sleep."""
        self._probed_at = time.monotonic()
        for peer, member in list(self.members.items()):
            member.overdue_s += protocol.PROBE_EVERY_S * bool(member.unanswered)
            if member.overdue_s == _NAME_HOLD_UP_AFTER_S:
                _log.warning("%s", self._hold_up([member.name]))
            if member.overdue_s > self._stalled_after_s:
                self._drop(peer, f"it did not answer for {self._stalled_after_s:g} s")
        late = [member.name for member in self.members.values() if member.overdue_s >= _NAME_HOLD_UP_AFTER_S]
        for peer, member in self.members.items():
            text = self._hold_up(late) if late and member.name not in late else ""
            member.reachable &= self._endpoint.send(peer, Probe(text))

    def _hold_up(self, names: list[str]) -> str:
        return (
            f"waiting up to {self._stalled_after_s:g} s for {', '.join(names)} (running, but not answering)"
        )

    def _drop(self, peer: bytes, reason: str) -> None:
        if peer in self.members:
            _log.warning(
                "dropped %s at %.3f s of air time: %s", self.members[peer].name, self._air.time_s, reason
            )
            self._endpoint.send(peer, Refusal(reason))
            self._remove(peer, reason)

    def _remove(self, peer: bytes, reason: str) -> None:
        name = self.members.pop(peer).name
        self._air.leave(name)
        self.gone[name] = reason
