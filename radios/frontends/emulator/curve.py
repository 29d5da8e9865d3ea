"""The CURVE key file that an emulator and its stations on other hosts share."""

import os
import tempfile
from pathlib import Path

import zmq

from radios.errors import BadInputError

_MAX_FILE_BYTES = 4096


def create_key(path: Path) -> None:
    """Write a new ZeroMQ secret certificate that only its owner can read. Never replaces a file."""
    from zmq.auth import create_certificates  # it brings in asyncio

    with tempfile.TemporaryDirectory() as folder:
        _, secret = create_certificates(folder, "key", metadata={"format": "1"})
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(Path(secret).read_bytes())


def load_key(path: Path | str) -> tuple[bytes, bytes]:
    """The public and the secret key, in Z85."""
    from zmq.auth import load_certificate

    fix = "copy the file that `python -m loopback.serve --curve-key FILE` made"
    if not Path(path).is_file():
        raise BadInputError(f"there is no key file {path}: {fix}")
    try:
        if Path(path).stat().st_size <= _MAX_FILE_BYTES:
            public, secret = load_certificate(path)
            if secret and zmq.curve_public(secret) == public:
                return public, secret
    except (ValueError, IndexError, zmq.ZMQError):
        pass
    raise BadInputError(f"{path} holds no CURVE key pair: {fix}")
