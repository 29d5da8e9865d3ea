"""Any recording, as a stream of complex64 at 1.92 Msps."""

import logging
import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from radios.chunk import Chunk
from radios.errors import BadInputError
from radios.recordings import containers, sigmf_files
from radios.recordings.dataset import FORMAT_NAMES, ByteRange, Dataset, Encoding, FormatError
from radios.recordings.resampler import centred, resampled
from radios.recordings.sigmf_files import ARCHIVE_SUFFIXES, DATA_SUFFIX, META_SUFFIX

MIN_RATE_HZ = 1.1e6  # the six central resource blocks are 1.095 MHz wide
MAX_RATE_HZ = 125e6

_READ_SAMPLES = 16 * HALF_FRAME_SAMPLES
_MAX_NAN_SHARE = 0.01  # of one read; more is not a glitch
_SUFFIX_FORMATS = {".cfile": "cf32", ".dat": "cf32"}  # other raw suffixes are the formats' own names
_DECOMPRESSION_ERRORS = (lzma.LZMAError, zlib.error, EOFError, NotImplementedError)
_ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, *_DECOMPRESSION_ERRORS)

_log = logging.getLogger(__name__)


class Recording(AbstractContextManager["Recording"]):
    """An open recording. Raises BadInputError for what it cannot read, and logs a warning for what it mends.

    Parameters:
        path: SigMF, WAV, .npy or raw samples.
        sample_rate_hz: Takes precedence over what the file says. Raw samples default to 1.92 Msps.
        sample_format: The same for how I and Q are stored: `cf32`, `ci16`, `cu8`, ...
        array: Which array or member to read, where a container has several.
        channel: Which channel to read, counted from 0. The default is the first.
        swap_iq: Exchange I and Q, for a file that has them the wrong way round.
        offset_hz: Where the cell's carrier lies after any swap. `chunks` moves it to the centre.

    Examples:
        >>> np.ones(2400, np.complex64).tofile("tone.cf32")
        >>> with Recording("tone.cf32", sample_rate_hz=2.4e6) as recording:
        ...     sum(len(chunk.samples) for chunk in recording.chunks())
        1920
    """

    def __init__(
        self,
        path: Path | str,
        *,
        sample_rate_hz: float | None = None,
        sample_format: str | None = None,
        array: str | None = None,
        channel: int | None = None,
        swap_iq: bool = False,
        offset_hz: float = 0.0,
    ) -> None:
        self.path = Path(path)
        self.notes: list[str] = []  # for the user: what was taken from a name or a header, or chosen
        self.channel_count = 1
        self._swap_iq, self._offset_hz = swap_iq, offset_hz
        with ExitStack() as resources, self._naming_the_file():
            self._dataset = _open(self.path, resources, sample_format is not None)
            self._encoding = self._choose_encoding(sample_format)
            self.sample_rate_hz = self._choose_rate(sample_rate_hz)  # of the file
            lengths = [
                divmod(each.stop_byte - each.start_byte, self._encoding.sample_bytes)
                for each in self._dataset.ranges
            ]
            self.sample_count: int | None = sum(whole for whole, _ in lengths)  # at the file's rate
            if self.sample_count == 0:
                raise FormatError("is empty: it holds no samples, so record it again")
            if any(spare_bytes for _, spare_bytes in lengths):
                _log.warning("%s: the last sample is cut off, so it is dropped", self.path)
            self._resources = resources.pop_all()
        # A Recorder's samples stay as the station heard them, so that a replay repeats its run exactly.
        self._gain_exponent: int | None = 0 if self.metadata else None
        self._warned_of_nan = False

    @property
    def metadata(self) -> dict[str, Any]:
        """What a Recorder stored; empty for other files."""
        return self._dataset.metadata

    @property
    def advice(self) -> str:
        """What to tell a user who finds no cell in it: how it was read, and the flags that change that."""
        reading = f"it was read as {self._encoding.name} at {self.sample_rate_hz / 1e6:g} Msps"
        return f"{reading}; if that is wrong, give --sample-rate or --format"

    def chunks(self) -> Iterator[Chunk]:
        """All its samples from the start, at 1.92 Msps, in chunks of no fixed length."""
        chunks = self.native_chunks()
        if self._offset_hz:
            chunks = centred(chunks, self._offset_hz, self.sample_rate_hz)
        return resampled(chunks, self.sample_rate_hz)

    def native_chunks(self) -> Iterator[Chunk]:
        """All its samples from the start, at the file's own rate and not moved by `offset_hz`."""
        position, after_gap = 0, False
        with self._naming_the_file():
            for byte_range in self._dataset.ranges:
                after_gap |= byte_range.after_gap
                for values in self._read(byte_range):
                    if self._swap_iq:
                        values = values.reshape(-1, 2)[:, ::-1].ravel()
                    yield Chunk(self._condition(values, position), after_gap)
                    position, after_gap = position + len(values) // 2, False

    def close(self) -> None:
        self._resources.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, byte_range: ByteRange) -> Iterator[RealArray]:
        sample_bytes = self._encoding.sample_bytes
        stop_byte = byte_range.stop_byte - (byte_range.stop_byte - byte_range.start_byte) % sample_bytes
        for start in range(byte_range.start_byte, stop_byte, _READ_SAMPLES * sample_bytes):
            wanted = min(_READ_SAMPLES * sample_bytes, stop_byte - start)
            self._dataset.file.seek(start)
            content = self._dataset.file.read(wanted)
            if len(content) < wanted:
                raise FormatError("became shorter while it was read: wait until it is written")
            yield self._encoding.decode(content)

    def _condition(self, values: RealArray, position: int) -> ComplexArray:
        """Finite complex64, with the first samples that are not silent near unit power."""
        with np.errstate(all="ignore"):
            if self._gain_exponent is None:
                sizes = np.abs(values[np.isfinite(values)])
                if peak := float(sizes.max(initial=0)):
                    rms = math.sqrt(2 * np.mean((sizes / peak) ** 2))
                    self._gain_exponent = -round(math.log2(peak) + math.log2(rms))  # a power of two is exact
            if self._gain_exponent:
                values = np.ldexp(values, self._gain_exponent)
            samples = values.astype(np.float32, copy=False).view(np.complex64)
            if not np.isfinite(samples.view(np.float32)).all():
                self._silence_nans(samples, position)
        return samples

    def _silence_nans(self, samples: ComplexArray, position: int) -> None:
        bad = np.flatnonzero(~np.isfinite(samples))
        finding = f"has NaN or infinite values from sample {position + bad[0]} on"
        if len(bad) > _MAX_NAN_SHARE * min(_READ_SAMPLES, self.sample_count or _READ_SAMPLES):
            raise FormatError(
                f"{finding}: it is damaged, or it is not {self._encoding.name} and needs --format"
            )
        if not self._warned_of_nan:
            _log.warning("%s %s; they are read as zeros", self.path, finding)
            self._warned_of_nan = True
        samples[bad] = 0

    def _choose_encoding(self, sample_format: str | None) -> Encoding:
        if sample_format is None:
            if self._dataset.encoding is None:
                raise FormatError(f"does not say how its I and Q are stored: give --format {FORMAT_NAMES}")
            return self._dataset.encoding
        encoding = Encoding.named(sample_format)
        if encoding is None:
            raise BadInputError(f"--format {sample_format!r} is unknown: give {FORMAT_NAMES}")
        return encoding

    def _choose_rate(self, given_hz: float | None) -> float:
        stated_hz = self._dataset.sample_rate_hz
        rate_hz = next(rate for rate in (given_hz, stated_hz, SAMPLE_RATE_HZ) if rate is not None)
        if MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            return rate_hz
        problem = (
            f"{rate_hz:.10g} samples a second, outside {MIN_RATE_HZ / 1e6:g} to {MAX_RATE_HZ / 1e6:g} Msps"
        )
        if given_hz is None:
            raise FormatError(f"says that it has {problem}: if that is wrong, give --sample-rate")
        hint = f". Did you mean {rate_hz:g}M?" if MIN_RATE_HZ <= rate_hz * 1e6 <= MAX_RATE_HZ else ""
        raise BadInputError(f"--sample-rate is {problem}{hint}")

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            raise BadInputError(" ".join(f"{self.path} {error}".splitlines())) from None
        except _ARCHIVE_ERRORS:
            raise BadInputError(f"{self.path} is not a whole SigMF archive: copy or pack it again") from None
        except OSError as error:
            raise BadInputError(
                f"cannot read {error.filename or self.path}: {error.strerror or error}"
            ) from None


def _open(path: Path, resources: ExitStack, format_is_given: bool) -> Dataset:
    name = path.name.lower()
    if not path.is_file():
        if Path(f"{path}{META_SUFFIX}").is_file():
            return sigmf_files.read_pair(Path(f"{path}{META_SUFFIX}"), resources)
        raise FormatError(_why_not_a_file(path))
    size_bytes = path.stat().st_size
    if size_bytes == 0:
        raise FormatError("is empty: it holds no samples, so record it again")
    if name.endswith(META_SUFFIX):
        return sigmf_files.read_pair(path, resources)
    if name.endswith(ARCHIVE_SUFFIXES):
        return sigmf_files.read_archive(path, resources)
    if name.endswith(DATA_SUFFIX):
        meta_path = path.with_suffix(META_SUFFIX)
        try:
            if meta_path.is_file():
                return sigmf_files.read_pair(meta_path, resources)
            raise FormatError(f"lacks its {meta_path.name}: put that in the same folder, or give --format")
        except FormatError as error:
            if not format_is_given:
                raise
            _log.warning("%s is read as raw samples, as it %s", path, str(error).rpartition(": ")[0])

    file = resources.enter_context(path.open("rb"))
    start = file.read(12)
    if containers.is_wav(start):
        return containers.read_wav(file, size_bytes)
    if containers.is_npy(start):
        return containers.read_npy(file, size_bytes)
    suffix = path.suffix.lower()
    return Dataset(file, [ByteRange(0, size_bytes)], Encoding.named(_SUFFIX_FORMATS.get(suffix, suffix)))


def _why_not_a_file(path: Path) -> str:
    if path.is_dir():
        example = min(path.glob(f"*-rx{META_SUFFIX}"), default=None)
        return "is a folder: name one recording" + (f", such as {example}" if example else "")
    if path.exists():
        return "is a pipe or a device: save the samples to a file first"
    return "does not exist: check the path"
