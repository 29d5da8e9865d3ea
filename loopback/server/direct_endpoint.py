"""An endpoint that also serves stations in the emulator's own process, which hand it their messages."""

import math
import os
import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

import zmq

from loopback.server.endpoint import InboxEndpoint
from radios.frontends.emulator.protocol import End, Message, Probe, Refusal

_POLLIN = int(zmq.POLLIN)
_listening: dict[tuple[int, str], "DirectEndpoint"] = {}  # by process, as a fork has only a dead copy


def listening_here(uri: str) -> "DirectEndpoint | None":
    """The emulator at this address, if it is in this process and asks for no key."""
    return _listening.get((os.getpid(), uri))


class Mailbox:
    """A station's messages, and any work of the station's that the emulator's thread does as it waits."""

    def __init__(self) -> None:
        self.messages: SimpleQueue[Message] = SimpleQueue()
        self.errand: Callable[[], float] | None = None  # it gives the seconds until it is due again
        self.released = threading.Event()  # from then on, the errand is not run

    def put(self, message: Message) -> None:
        if not isinstance(message, Probe):  # the emulator's own warnings are in the same log
            self.messages.put(message)
        if isinstance(message, End | Refusal):
            self.released.set()


class DirectEndpoint(InboxEndpoint):
    """`connect`, `disconnect`, `post` and `ring` may be called from any thread."""

    def __init__(self, uri: str, curve_key: Path | str | None, insecure: bool, frozen_after_s: float) -> None:
        self._mailboxes: dict[bytes, Mailbox] = {}
        self._bell_ends: tuple[socket.socket, ...] = ()
        super().__init__(uri, curve_key, insecure, frozen_after_s)
        self._bell, self._rope = self._bell_ends = socket.socketpair()
        self._rope.setblocking(False)
        self._watched = [self._bell.fileno(), self._socket.fileno()]
        self._poller.register(self._bell.fileno(), zmq.POLLIN)
        self._errand_thread: int | None = None
        if curve_key is None:
            _listening[os.getpid(), self.uri] = self

    def connect(self, token: str) -> tuple[bytes, Mailbox]:
        """A new peer, and where its messages arrive."""
        peer = b"\0direct " + token.encode()  # as no routing id is
        mailbox = self._mailboxes[peer] = Mailbox()
        if self._context.closed:
            mailbox.put(End())
        return peer, mailbox

    def disconnect(self, peer: bytes) -> None:
        if peer in self._mailboxes:
            self.post(peer, End())
            del self._mailboxes[peer]

    def post(self, peer: bytes, message: Message) -> None:
        self._inbox.append((peer, message))
        if threading.get_ident() != self._errand_thread:
            self.ring()

    def ring(self) -> None:
        """End the emulator's wait, so that it looks at its messages and its errands."""
        with suppress(OSError):  # it is ringing already, or the emulator has closed
            self._rope.send(b"\0")

    def wait(self, timeout_s: float) -> None:
        if not timeout_s:
            self._may_have_others |= not self._mailboxes
            return
        due_s = self._run_errands()
        self._may_have_others = bool(self._socket.get(zmq.EVENTS) & _POLLIN)  # type: ignore[operator]
        if self._inbox or self._may_have_others:
            return
        if due_s < timeout_s:  # ZeroMQ waits in whole milliseconds, which would make the steps uneven
            ready = select.select(self._watched, [], [], due_s)[0]
        else:
            ready = [each for each, _ in self._poller.poll(math.ceil(timeout_s * 1000))]
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
        self._may_have_others = any(each != self._bell.fileno() for each in ready)
        self._run_errands()

    def send(self, peer: bytes, message: Message) -> bool:
        if (mailbox := self._mailboxes.get(peer)) is None:
            self._may_have_others = True
            return super().send(peer, message)
        mailbox.put(message)
        return True

    def close(self) -> None:
        for key, endpoint in list(_listening.items()):
            if endpoint is self:
                del _listening[key]
        super().close()
        for mailbox in list(self._mailboxes.values()):
            mailbox.put(End())
        for end in self._bell_ends:
            end.close()

    def _run_errands(self) -> float:
        """The seconds until the next one is due."""
        self._errand_thread, due_s = threading.get_ident(), math.inf
        for mailbox in list(self._mailboxes.values()):
            if mailbox.errand and not mailbox.released.is_set():
                due_s = min(due_s, mailbox.errand())
        self._errand_thread = None
        return due_s
