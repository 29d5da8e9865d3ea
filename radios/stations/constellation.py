"""A small-cell user's latest equalised symbols. One half-frame has too few to show a constellation."""

import math
from typing import Any, NamedTuple

import numpy as np

from phy.arrays import ComplexArray, RealArray, to_db
from phy.waveform.small import BlockLayout

KEPT_HALF_FRAMES = 40
_CHOOSE_EVERY_HALF_FRAMES, _FAR_STRONGER = 16, 2
_LOWEST_SINR = 1e-9
_LIMIT = 9.0  # on what is stored, as a burst can throw a symbol anywhere


class Constellation(NamedTuple):
    """Of one stream."""

    stream: int  # from 0
    data: ComplexArray
    pilots: ComplexArray

    def as_json(self) -> dict[str, Any]:
        parts = {"data_i": self.data.real, "data_q": self.data.imag}
        parts |= {"pilots_i": self.pilots.real, "pilots_q": self.pilots.imag}
        return {"stream": self.stream} | {
            name: np.nan_to_num(values.astype(float)).clip(-_LIMIT, _LIMIT).round(2).tolist()
            for name, values in parts.items()
        }


class RecentSymbols:
    """It keeps to one stream, until another is far stronger."""

    def __init__(self, layout: BlockLayout) -> None:
        self._layout = layout
        self._symbols = np.zeros((KEPT_HALF_FRAMES, len(layout.rows)), np.complex64)  # a ring
        self._sinr: RealArray = np.empty(0)
        self._stream = self._half_frames = 0

    def __bool__(self) -> bool:
        return self._half_frames > 0

    def add(self, symbols: ComplexArray, sinr: RealArray) -> None:
        """[sent block, stream], with their linear SINR as [stream] or [block, stream]."""
        self._sinr = sinr
        if self._half_frames % _CHOOSE_EVERY_HALF_FRAMES == 0:
            streams = self._stream_sinr().tolist()
            if max(streams) > _FAR_STRONGER * streams[self._stream]:
                self._stream, self._half_frames = streams.index(max(streams)), 0
        self._symbols[self._half_frames % KEPT_HALF_FRAMES] = symbols[:, self._stream]
        self._half_frames += 1

    def clear(self) -> None:
        self._stream = self._half_frames = 0

    def stream_sinr_db(self) -> RealArray:
        """In the latest half-frame."""
        return to_db(np.fmax(self._stream_sinr(), _LOWEST_SINR))

    def mean_sinr_db(self) -> float:
        """Of the same. For so few values, numpy's calls would cost more."""
        streams = self._stream_sinr().tolist()
        return 10 * sum(math.log10(max(sinr, _LOWEST_SINR)) for sinr in streams) / len(streams)

    def constellation(self, half_frames: int = KEPT_HALF_FRAMES) -> Constellation:
        rows = np.arange(max(self._half_frames - half_frames, 0), self._half_frames) % KEPT_HALF_FRAMES
        symbols = self._symbols.take(rows, axis=0)
        data, pilots = symbols.take(self._layout.data_places, 1), symbols.take(self._layout.pilot_places, 1)
        return Constellation(self._stream, data.ravel(), pilots.ravel())

    def _stream_sinr(self) -> RealArray:
        return self._sinr if self._sinr.ndim == 1 else self._sinr.mean(axis=0)
