"""Telling a UDP address from a path."""

import ipaddress
import re
import socket
from typing import NamedTuple

from radios.errors import BadInputError

_UDP = re.compile(r"udp:(?://)?@?(?:(?P<host>\[.*\]|[^:]*):)?(?P<port>[0-9]{1,5})/?", re.IGNORECASE)
_FORMS = "give a path, - for a pipe, or udp://127.0.0.1:PORT"


class UdpAddress(NamedTuple):
    host: str
    port: int

    def open_socket(self) -> socket.socket:
        endpoint = socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET, socket.SOCK_DGRAM)
        endpoint.setblocking(False)
        return endpoint


def udp_address(spec: str) -> UdpAddress | None:
    """The address in `udp://HOST:PORT` or `udp:PORT`, where loopback is the host. None for a path or `-`."""
    if not spec.lower().startswith("udp:"):
        if not spec or "\0" in spec or re.match(r"[a-zA-Z]+://", spec):
            raise BadInputError(f"{spec!r} names no payload: {_FORMS}")
        return None
    match = _UDP.fullmatch(spec)
    if not match or not 0 < int(match["port"]) < 65536:
        raise BadInputError(f"{spec!r} needs a port from 1 to 65535 at its end, as in udp://127.0.0.1:5000")
    host = (match["host"] or "localhost").strip("[]").lower()
    try:
        return UdpAddress(
            str(ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)), int(match["port"])
        )
    except ValueError:
        raise BadInputError(f"{spec!r} needs a numeric host, as in udp://127.0.0.1:5000") from None
