"""A bridge between the air and GNU Radio's stock ZMQ REQ Source and ZMQ REP Sink blocks.

A request is a native uint32, the most samples wanted; the reply is raw cf32. A flowgraph is outside the lock
step: it may start, stop or lag at any time, and the stations go on.
"""

import contextlib
import logging
import struct
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import numpy as np
import zmq

from loopback.air import Air
from loopback.server.endpoint import bind, is_local
from phy.arrays import ComplexArray
from phy.numerology import HALF_FRAME_SAMPLES
from radios.errors import BadInputError
from radios.frontends.emulator.protocol import is_sendable

_JAMMER = "jammer"
_REQUEST = struct.Struct("=I")
_SAMPLE_BYTES = 8
_BACKLOG_BYTES = 200 * HALF_FRAME_SAMPLES * _SAMPLE_BYTES  # a second of air
_PREFETCH_SAMPLES = 4 * HALF_FRAME_SAMPLES
_POLL_S = 0.1
_PATIENCE_S = 1.0  # how long the air waits for a jammer that has been sending

_log = logging.getLogger(__name__)


class _Pipe:
    """Samples on their way between two threads, as bytes."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._changed = threading.Condition()

    def put(self, data: bytes) -> bool:
        """False if the reader is so far behind that what it had not read was thrown away."""
        with self._changed:
            fits = len(self._bytes) + len(data) <= _BACKLOG_BYTES
            if not fits:
                self._bytes.clear()
            self._bytes += data
            self._changed.notify_all()
        return fits

    def take(self, most_samples: int) -> bytes:
        with self._changed:
            data = bytes(self._bytes[: most_samples * _SAMPLE_BYTES])
            del self._bytes[: len(data)]
            self._changed.notify_all()
        return data

    def wait(self, enough: Callable[[int], bool], timeout_s: float) -> bool:
        """Until `enough(samples held)`."""
        with self._changed:
            return self._changed.wait_for(lambda: enough(len(self._bytes) // _SAMPLE_BYTES), timeout_s)


class GnuRadioBridge(AbstractContextManager["GnuRadioBridge"]):
    """`taps` maps a station to where its received samples are offered. `jammer` is a REP Sink's address."""

    def __init__(self, taps: Mapping[str, str], jammer: str | None = None, insecure: bool = False) -> None:
        for uri in taps.values():
            if not is_local(uri) and not insecure:
                raise BadInputError(
                    f"{uri} can be reached from other hosts, and GNU Radio has no keys: add --insecure"
                )
        self.guests = [_JAMMER] if jammer else []
        self.uris: dict[str, str] = {}
        self._heard = {name: _Pipe() for name in taps}
        self._listened_to: set[str] = set()
        self._jamming, self._jammer_is_on = _Pipe(), False
        self._closing = False
        self._context = zmq.Context()
        self._threads: list[threading.Thread] = []
        sockets: list[zmq.Socket[bytes]] = []
        try:
            for name, uri in taps.items():
                sockets.append(self._socket(zmq.REP))
                self.uris[name] = bind(sockets[-1], uri)
                self._threads.append(threading.Thread(target=self._offer, args=(sockets[-1], name)))
            if jammer:
                sockets.append(self._connect(jammer))
                self._threads.append(threading.Thread(target=self._fetch, args=(sockets[-1],)))
        except BaseException:
            self._context.destroy()
            raise
        for thread in self._threads:
            thread.start()

    def exchange(self, air: Air, received: dict[str, ComplexArray]) -> None:
        for name, pipe in self._heard.items():
            if name in received and not pipe.put(received[name].tobytes()) and name in self._listened_to:
                self._listened_to.discard(name)
                _log.warning("skipped a second of what %s hears: the flowgraph has stopped or is slow", name)
        if self.guests:
            air.transmit(_JAMMER, self._next_jamming(len(received[_JAMMER])))

    def close(self) -> None:
        self._closing = True
        for thread in self._threads:
            thread.join()
        self._context.destroy()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.maxmsgsize = _BACKLOG_BYTES // 2 if kind == zmq.DEALER else 1024
        return socket

    def _connect(self, uri: str) -> zmq.Socket[bytes]:
        socket = self._socket(zmq.DEALER)  # a REQ socket could not ask again after a flowgraph's restart
        socket.immediate = True
        try:
            socket.connect(uri)
        except zmq.ZMQError:
            raise BadInputError(f"{uri} is not a ZMQ REP Sink's address: give tcp://HOST:PORT") from None
        return socket

    def _next_jamming(self, count: int) -> ComplexArray:
        is_on = self._jamming.wait(lambda held: held >= count, _PATIENCE_S * self._jammer_is_on)
        if is_on != self._jammer_is_on:
            _log.info("the jammer is %s the air", "on" if is_on else "off")
        data = self._jamming.take(count) if is_on or self._jammer_is_on else b""
        self._jammer_is_on = is_on
        return np.frombuffer(data.ljust(count * _SAMPLE_BYTES, b"\0"), np.complex64)

    def _offer(self, socket: zmq.Socket[bytes], name: str) -> None:
        pipe = self._heard[name]
        while not self._closing:
            if socket.poll(round(_POLL_S * 1000)):
                request = socket.recv_multipart()[0]
                # srsRAN's radio asks with one byte, and takes what it gets.
                wanted = _REQUEST.unpack(request)[0] if len(request) == _REQUEST.size else HALF_FRAME_SAMPLES
                while not self._closing and not pipe.wait(bool, _POLL_S):
                    pass
                socket.send(pipe.take(wanted))
                self._listened_to.add(name)

    def _fetch(self, socket: zmq.Socket[bytes]) -> None:
        complained = False
        while not self._closing:
            if not self._jamming.wait(lambda held: held < _PREFETCH_SAMPLES, _POLL_S):
                continue
            if not socket.poll(0):
                with contextlib.suppress(zmq.Again):  # no flowgraph is there
                    socket.send_multipart([b"", _REQUEST.pack(_PREFETCH_SAMPLES)], zmq.NOBLOCK)
            if socket.poll(round(_POLL_S * 1000)):
                data = socket.recv_multipart()[-1]
                if len(data) % _SAMPLE_BYTES == 0 and is_sendable(np.frombuffer(data, np.complex64)):
                    self._jamming.put(data)
                elif not complained:
                    complained = True
                    _log.warning(
                        "ignoring jammer data that is not finite cf32: use complex items, without tags"
                    )
