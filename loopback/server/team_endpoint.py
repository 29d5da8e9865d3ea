"""An endpoint that also serves teams: processes of this host whose stations share a `SharedLink`."""

import math
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path

import zmq

from loopback.server.endpoint import InboxEndpoint
from loopback.server.shared_link import SharedLink
from radios.frontends.emulator.protocol import PROBE_EVERY_S, Message, Probe, Samples

_LONGEST_FOLDER = 70  # a Unix socket's whole path has about 100 bytes


@dataclass
class _Seat:
    link: SharedLink
    number: int
    pulse: int = -1
    still_s: float = 0.0  # counted in probes, to leave out a sleep
    hold_up: str = ""


class TeamEndpoint(InboxEndpoint):
    """Teams connect to `team_path`, in a folder that only this user can enter."""

    def __init__(self, uri: str, curve_key: Path | str | None, insecure: bool, frozen_after_s: float) -> None:
        self._frozen_after_s = frozen_after_s
        self._callers: dict[int, socket.socket] = {}
        self._links: dict[int, SharedLink] = {}
        self._seats: dict[bytes, _Seat] = {}
        self._peers: dict[tuple[SharedLink, int], bytes] = {}
        too_long = len(tempfile.gettempdir().encode()) > _LONGEST_FOLDER
        self._folder = tempfile.TemporaryDirectory(prefix="cia-link-", dir="/tmp" if too_long else None)
        self._listener = socket.socket(socket.AF_UNIX)
        super().__init__(uri, curve_key, insecure, frozen_after_s)
        self.team_path = f"{self._folder.name}/air"
        self._listener.bind(self.team_path)
        self._listener.listen()
        self._poller.register(self._listener.fileno(), zmq.POLLIN)

    def wait(self, timeout_s: float) -> None:
        for link in self._links.values():
            link.flush()
        for ready, _ in self._poller.poll(math.ceil(timeout_s * 1000)):
            if ready in self._links:
                self._read(ready)
            elif ready in self._callers:
                self._admit(ready)
            elif ready is self._socket:
                self._may_have_others = True
            else:
                caller = self._listener.accept()[0]
                self._callers[caller.fileno()] = caller
                self._poller.register(caller.fileno(), zmq.POLLIN)

    def send(self, peer: bytes, message: Message) -> bool:
        if (seat := self._seats.get(peer)) is None:
            return super().send(peer, message)
        if seat.link not in self._links.values():
            return False
        if isinstance(message, Probe):
            seat.still_s = seat.still_s + PROBE_EVERY_S if seat.link.pulse == seat.pulse else 0.0
            seat.pulse, is_news, seat.hold_up = seat.link.pulse, message.text != seat.hold_up, message.text
            if not is_news:  # unread probes would fill the socket
                return seat.still_s < self._frozen_after_s
        seat.link.post(seat.number, message)
        if not isinstance(message, Samples):  # which leave together, as the emulator turns to wait
            seat.link.flush()
        return True

    def close(self) -> None:
        for link in self._links.values():
            link.close()
        for each in (*self._callers.values(), self._listener):
            each.close()
        self._folder.cleanup()
        super().close()

    def _admit(self, fd: int) -> None:
        if link := SharedLink.accept(self._callers.pop(fd)):
            self._links[fd] = link
        else:
            self._poller.unregister(fd)

    def _read(self, fd: int) -> None:
        link = self._links[fd]
        if (messages := link.fetch()) is None:
            self._poller.unregister(fd)
            self._links.pop(fd).close()
        for number, message in messages or ():
            if (link, number) not in self._peers:
                peer = self._peers[link, number] = b"\0seat %d" % len(self._peers)  # as no routing id is
                self._seats[peer] = _Seat(link, number)
            self._inbox.append((self._peers[link, number], message))
