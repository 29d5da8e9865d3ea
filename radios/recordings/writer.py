"""Writing SigMF."""

import errno
import json
import os
import shutil
from array import array
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from phy.arrays import ComplexArray
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ
from radios.errors import BadInputError, RunFailedError
from radios.files import cannot_write, strict, write_atomically
from radios.recordings.sigmf_files import DATA_SUFFIX, EXTENSION, EXTENSION_VERSION, META_SUFFIX

_SIGMF_VERSION = "1.2.0"
_SAMPLE_TYPE = np.dtype("<c8")
_SPARE_BYTES = 2**16  # freed on a full disk besides the metadata's own size, as space comes in blocks


class Recorder(AbstractContextManager["Recorder"]):
    """Writes samples at 1.92 Msps as a SigMF pair. Raises BadInputError if either file exists.

    The pair is valid throughout, so even a killed process leaves one; `close` adds the marks.

    Parameters:
        path_without_suffix: It gets `.sigmf-data`, as cf32, and `.sigmf-meta`.
        metadata: Stored under the cia_link extension.
        carrier_hz: The centre frequency.

    Examples:
        >>> with Recorder("tone", metadata={"station": "mue0"}, carrier_hz=915e6) as recorder:
        ...     recorder.write(np.ones(100, np.complex64))
        >>> recorder.data_path.stat().st_size
        800
    """

    def __init__(
        self, path_without_suffix: Path | str, *, metadata: dict[str, Any], carrier_hz: float
    ) -> None:
        self.data_path = Path(f"{path_without_suffix}{DATA_SUFFIX}")
        self.meta_path = Path(f"{path_without_suffix}{META_SUFFIX}")
        self._metadata = strict(metadata)
        self._carrier_hz = carrier_hz
        self._sample_count = 0
        self._gaps: list[int] = []
        self._frame_starts, self._frame_numbers = array("q"), array("H")
        try:
            if os.path.lexists(self.meta_path):
                raise FileExistsError(errno.EEXIST, "", str(self.meta_path))
            self._file = self.data_path.open("xb", buffering=0)
        except FileExistsError as error:
            raise BadInputError(
                f"{error.filename} exists and is never overwritten: move it, or give another --out"
            ) from None
        except OSError as error:
            raise cannot_write(self.data_path, error) from None
        try:
            write_atomically(self.meta_path, self._describe())
        except BaseException:
            self.close()
            raise

    def write(self, samples: ComplexArray) -> None:
        """Raises RunFailedError when the disk is full. `close` then keeps what fitted."""
        rest = np.ascontiguousarray(samples, _SAMPLE_TYPE).view(np.uint8).data
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise cannot_write(self.data_path, error) from None
        self._sample_count += len(samples)

    def mark_frame(self, frame_number: int, sample: float) -> None:
        """A macro frame starts at this sample of the recording. It need not have been written yet."""
        self._frame_starts.append(round(sample))
        self._frame_numbers.append(frame_number)

    def mark_gap(self) -> None:
        """Samples were lost between the last `write` and the next."""
        if self._sample_count and self._sample_count not in self._gaps[-1:]:
            self._gaps.append(self._sample_count)

    def close(self) -> None:
        """Safe to call twice, and after a failure. A recording without samples is removed."""
        if self._file.closed:
            return
        with self._file:
            self._keep(os.fstat(self._file.fileno()).st_size)
            if self._sample_count == 0:
                self.meta_path.unlink(missing_ok=True)
                self.data_path.unlink(missing_ok=True)
                return
            description = self._describe()
            with suppress(RunFailedError):
                write_atomically(self.meta_path, description)
                return
            # The disk is full: cut off the last few samples to make room for the metadata.
            needed_bytes = len(description) + _SPARE_BYTES
            kept_bytes = self._sample_count * _SAMPLE_TYPE.itemsize - needed_bytes
            if kept_bytes >= _SPARE_BYTES and shutil.disk_usage(self.data_path).free < needed_bytes:
                self._keep(kept_bytes)
            write_atomically(self.meta_path, self._describe())

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep(self, size_bytes: int) -> None:
        """Cut the data to the whole samples within this size."""
        self._sample_count = size_bytes // _SAMPLE_TYPE.itemsize
        self._file.truncate(self._sample_count * _SAMPLE_TYPE.itemsize)

    def _describe(self) -> bytes:
        overall = {
            "core:datatype": "cf32_le",
            "core:sample_rate": SAMPLE_RATE_HZ,
            "core:version": _SIGMF_VERSION,
            "core:recorder": "cia-link",
            "core:extensions": [{"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}],
        } | {f"{EXTENSION}:{key}": value for key, value in self._metadata.items()}
        first = {"core:sample_start": 0, "core:frequency": self._carrier_hz}
        gaps = (start for start in self._gaps if start < self._sample_count)
        captures = [first]
        captures += [first | {"core:sample_start": start, f"{EXTENSION}:after_gap": True} for start in gaps]
        annotations = (
            {
                "core:sample_start": start,
                "core:sample_count": min(FRAME_SAMPLES, self._sample_count - start),
                "core:label": f"frame {number}",
                f"{EXTENSION}:frame_number": number,
            }
            for start, number in sorted(set(zip(self._frame_starts, self._frame_numbers, strict=False)))
            if 0 <= start < self._sample_count
        )
        return (
            f'{{\n"global": {json.dumps(overall, indent=2)},\n'
            f'"captures": {_one_a_line(captures)},\n"annotations": {_one_a_line(annotations)}\n}}\n'
        ).encode()


def _one_a_line(entries: Iterable[dict[str, Any]]) -> str:
    return "[" + ",".join(f"\n  {json.dumps(entry)}" for entry in entries) + "\n]"
