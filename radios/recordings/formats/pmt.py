"""GNU Radio's serialised values (PMTs), in which its file headers are written."""

import struct
from typing import IO, Any

_SYMBOL, _NIL, _PAIR, _VECTOR, _DICTIONARY, _UNIFORM_VECTOR, _TUPLE = 2, 6, 7, 8, 9, 10, 12
_BOOLEANS = {0: True, 1: False}
_NUMBERS = {3: ">i", 4: ">d", 5: ">16s", 11: ">Q", 13: ">q"}  # a complex one stays as bytes
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MAX_NESTING = 16


def read_dictionary(file: IO[bytes]) -> dict[str, Any]:
    """The next value, which must be a dictionary with symbols for keys. Raises ValueError if it is not."""
    entries = _value(file, 0)
    if not isinstance(entries, list):
        raise ValueError("not a dictionary")
    pairs = [entry for entry in entries if isinstance(entry, list) and entry and isinstance(entry[0], str)]
    return {key: rest[0] if len(rest) == 1 else rest for key, *rest in pairs}


def _value(file: IO[bytes], depth: int) -> Any:
    """A chain of pairs becomes a list, whose last item is the chain's end unless that is nil."""
    if depth > _MAX_NESTING:
        raise ValueError("nested too deeply")
    chain = []
    while (tag := _unpack(file, "B")) in (_PAIR, _DICTIONARY):
        chain.append(_value(file, depth + 1))
    if tag == _NIL:
        return chain
    last = _atom(file, tag, depth)
    return [*chain, last] if chain else last


def _atom(file: IO[bytes], tag: int, depth: int) -> Any:
    if tag in _BOOLEANS:
        return _BOOLEANS[tag]
    if tag in _NUMBERS:
        return _unpack(file, _NUMBERS[tag])
    if tag == _SYMBOL:
        return _unpack(file, f"{_unpack(file, '>H')}s").decode("latin-1")
    if tag in (_TUPLE, _VECTOR):
        return tuple(_value(file, depth + 1) for _ in range(_unpack(file, ">I")))
    if tag == _UNIFORM_VECTOR and (kind := _unpack(file, "B") & 0x7F) < len(_UNIFORM_ITEM_BYTES):
        count, pad_bytes = _unpack(file, ">I"), _unpack(file, "B")
        file.seek(file.tell() + pad_bytes + count * _UNIFORM_ITEM_BYTES[kind])
        return None
    raise ValueError(f"unknown tag {tag}")


def _unpack(file: IO[bytes], layout: str) -> Any:
    try:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))[0]
    except struct.error:
        raise ValueError("cut off") from None
