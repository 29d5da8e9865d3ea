"""Where the emulator listens, and who may reach it."""

import ipaddress
import math
import socket as sockets
from collections import deque
from pathlib import Path

import zmq

from radios.errors import BadInputError
from radios.frontends.emulator import protocol
from radios.frontends.emulator.curve import load_key

_FIRST_FRAME = int(zmq.NOBLOCK | zmq.SNDMORE)

Received = tuple[bytes, memoryview | protocol.Message]  # a peer and its message, which may need decoding


def is_local(uri: str) -> bool:
    """Whether only this host can reach the address.

    >>> is_local("tcp://127.0.0.1:5710"), is_local("ipc:///tmp/air"), is_local("tcp://*:5710")
    (True, True, False)
    """
    scheme, _, address = uri.partition("://")
    if scheme == "ipc" and address:
        return True
    host, _, port = address.rpartition(":")
    if scheme != "tcp" or not host or not (port == "*" or (port.isdecimal() and int(port) < 2**16)):
        raise BadInputError(f"{uri} is not an address: give tcp://HOST:PORT or ipc://PATH")
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def bind(socket: zmq.Socket[bytes], uri: str) -> str:
    """Bind, or say why not. Returns the address, with the port filled in where it was `*`."""
    if uri.startswith("ipc://"):
        _check_path_is_free(Path(uri.removeprefix("ipc://")))
    socket.ipv6 = "[" in uri
    try:
        socket.bind(uri.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise BadInputError(f"{uri} is taken: stop what is using it, or choose another port") from None
        raise BadInputError(
            f"cannot listen on {uri} ({zmq.strerror(error.errno or 0)}): give an address of this host"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _check_path_is_free(path: Path) -> None:
    """ZeroMQ would delete whatever is there."""
    if path.is_socket():
        with sockets.socket(sockets.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) != 0:
                return
    if path.exists():
        raise BadInputError(f"ipc://{path} is taken: stop what is using it, or choose another path")


class Endpoint:
    """The emulator's ROUTER socket. Peers are known by their routing ids."""

    team_path = ""  # it serves none

    def __init__(self, uri: str, curve_key: Path | str | None, insecure: bool, frozen_after_s: float) -> None:
        if not is_local(uri) and curve_key is None and not insecure:
            raise BadInputError(
                f"{uri} can be reached from other hosts: add --curve-key FILE, or --insecure to let anyone in"
            )
        keys = None if curve_key is None else load_key(curve_key)
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        socket.router_mandatory = True  # so that sending to a peer that has gone fails
        socket.maxmsgsize = protocol.MAX_MESSAGE_BYTES
        socket.rcvhwm = socket.sndhwm = 0  # a full queue would stop the pings; lock step bounds them instead
        socket.heartbeat_ivl = round(protocol.PING_EVERY_S * 1000)
        socket.heartbeat_timeout = round(frozen_after_s * 1000)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._authenticator = None
        if keys:
            from zmq.auth.thread import ThreadAuthenticator  # it brings in asyncio

            self._public_key = keys[0]
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self)
            socket.curve_publickey, socket.curve_secretkey = keys
            socket.curve_server = True
        try:
            self.uri = bind(socket, uri)
        except BaseException:
            self.close()
            raise

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: a peer must hold the secret key, not only know the public one."""
        return key == self._public_key

    def wait(self, timeout_s: float) -> None:
        """Until a message is there, at most."""
        if timeout_s:
            self._poller.poll(math.ceil(timeout_s * 1000))

    def receive(self) -> Received | None:
        """A peer and its message, if one is there. A message of several frames comes as an empty one."""
        try:
            peer = self._socket.recv(zmq.NOBLOCK)
        except zmq.Again:
            return None
        frame = self._socket.recv(copy=False)
        if frame.more:
            self._socket.recv_multipart()
            return peer, memoryview(b"")
        return peer, frame.buffer

    def send(self, peer: bytes, message: protocol.Message) -> bool:
        """False if the peer's connection has closed."""
        try:
            self._socket.send(peer, _FIRST_FRAME)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        self._socket.send(protocol.encode(message), zmq.NOBLOCK)
        return True

    def close(self) -> None:
        if not self._context.closed:
            self._socket.close(linger=2000)
            if self._authenticator:
                self._authenticator.stop()
            self._context.term()


class InboxEndpoint(Endpoint):
    """Some of its peers bypass ZeroMQ, and their messages come first."""

    def __init__(self, uri: str, curve_key: Path | str | None, insecure: bool, frozen_after_s: float) -> None:
        self._inbox: deque[Received] = deque()
        self._may_have_others = False  # asking ZeroMQ is slow, so `receive` does it only with a reason
        super().__init__(uri, curve_key, insecure, frozen_after_s)

    def receive(self) -> Received | None:
        if self._inbox:
            return self._inbox.popleft()
        received = super().receive() if self._may_have_others else None
        self._may_have_others = received is not None
        return received
