"""Any recording, as a stream of complex64 at 1.92 Msps."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from phy.numerology import SAMPLE_RATE_HZ
from radios.chunk import Chunk
from radios.errors import BadInputError
from radios.recordings import account, containers
from radios.recordings.conditioning import Conditioner
from radios.recordings.dataset import (
    EMPTY,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Fact,
    FormatError,
    ReadOptions,
    Trust,
    is_usable_rate,
)
from radios.recordings.inputs import STANDARD_INPUT, InputFile, open_input
from radios.recordings.resampler import centred, resampled
from radios.recordings.sigmf_files import META_SUFFIX

_DECOMPRESSION_ERRORS = (lzma.LZMAError, zlib.error, EOFError, NotImplementedError)
_ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, UnicodeDecodeError, *_DECOMPRESSION_ERRORS)


class Recording(AbstractContextManager["Recording"]):
    """An open recording. Raises BadInputError for what it cannot read, and logs a warning for what it mends.

    Parameters:
        path: A file of any kind that docs/files.md lists, a named pipe, or `-` for standard input.
        sample_rate_hz: Takes precedence over what the file says. Raw samples default to 1.92 Msps.
        sample_format: The same for how I and Q are stored: `cf32`, `ci16`, `cu8`, ...
        array: Which array or member to read, where a container has several.
        channel: Which channel to read, counted from 0. The default is the first.
        swap_iq: Exchange I and Q, for a file that has them the wrong way round.
        offset_hz: Where the cell's carrier lies after any swap. `chunks` moves it to the centre.

    Examples:
        >>> import numpy as np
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
        self.label = "standard input" if path == STANDARD_INPUT else str(self.path)  # for messages
        self._options = options = ReadOptions(
            sample_rate_hz, sample_format, array, channel, swap_iq, offset_hz
        )
        with ExitStack() as resources, self._naming_the_file():
            self._dataset = dataset = containers.read_any(_open(path, resources), options)
            if array is not None and dataset.part is None:
                raise FormatError("has no arrays to choose from: leave out --array")
            if dataset.sample_count == 0:
                raise FormatError(EMPTY)
            self._rate_hz = _choose_rate(sample_rate_hz, dataset.rate_hz)
            _check_offset(offset_hz, self._rate_hz.value)
            self._resources = resources.pop_all()
        self.sample_rate_hz = self._rate_hz.value  # of the file
        self.sample_count = dataset.sample_count  # at that rate; None if only reading it all would tell
        self.channel_count = dataset.channel_count
        self.notes = account.notes(dataset, self._rate_hz, options)  # sentences for the user

    @property
    def metadata(self) -> dict[str, Any]:
        """What a Recorder stored; empty for other files."""
        return self._dataset.metadata

    @property
    def advice(self) -> str:
        """What to tell a user who finds no cell in it: how it was read, and the flags that could help."""
        return account.advice(self._dataset, self._rate_hz, self._options)

    @property
    def advice_for_every_channel(self) -> str:
        """The same, when no channel of it has a cell."""
        return account.advice(self._dataset, self._rate_hz, self._options, tried_every_channel=True)

    def chunks(self) -> Iterator[Chunk]:
        """All its samples from the start, at 1.92 Msps, in chunks of no fixed length."""
        chunks = self.native_chunks()
        if self._options.offset_hz:
            chunks = centred(chunks, self._options.offset_hz, self.sample_rate_hz)
        return resampled(chunks, self.sample_rate_hz)

    def native_chunks(self) -> Iterator[Chunk]:
        """All its samples from the start, at the file's own rate and not moved by `offset_hz`."""
        conditioner, after_gap = Conditioner(self._dataset, self.label), False
        with self._naming_the_file():
            for values in self._dataset.values():
                if values is None:
                    after_gap = True
                elif len(values):
                    if self._options.swap_iq:
                        values = values.reshape(-1, 2)[:, ::-1].flatten()
                    yield Chunk(conditioner.process(values), after_gap)
                    after_gap = False
            conditioner.finish()

    def close(self) -> None:
        self._resources.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            raise BadInputError(" ".join(f"{self.label} {error}".splitlines())) from None
        except (*_ARCHIVE_ERRORS, OSError) as error:
            if isinstance(error, OSError) and error.strerror:  # gzip's and bzip2's own have none
                raise BadInputError(f"cannot read {error.filename or self.label}: {error.strerror}") from None
            kind = "SigMF archive" if ".sigmf" in self.path.name.lower() else "archive or compressed file"
            raise BadInputError(f"{self.label} is not a whole {kind}: copy or pack it again") from None


def _open(path: Path | str, resources: ExitStack) -> InputFile:
    if path == STANDARD_INPUT or (Path(path).exists() and not Path(path).is_dir()):
        return open_input(path, resources)
    if (meta_path := Path(f"{Path(path)}{META_SUFFIX}")).is_file():
        return open_input(meta_path, resources)
    if Path(path).is_dir():
        example = min(Path(path).glob(f"*-rx{META_SUFFIX}"), default=None)
        raise FormatError("is a folder: name one recording" + (f", such as {example}" if example else ""))
    raise FormatError("does not exist: check the path")


def _choose_rate(given_hz: float | None, stated: Fact[float] | None) -> Fact[float]:
    rate = stated or Fact[float](SAMPLE_RATE_HZ, Trust.ASSUMED)
    if given_hz is not None:
        rate = Fact(given_hz, Trust.GIVEN, overrules=stated)
    if is_usable_rate(rate.value):
        return rate
    problem = (
        f"{rate.value:.10g} samples a second, outside {MIN_RATE_HZ / 1e6:g} to {MAX_RATE_HZ / 1e6:g} Msps"
    )
    if given_hz is None:
        raise FormatError(f"has, as {rate.witness} says, {problem}: if that is wrong, give --sample-rate")
    hint = f". Did you mean {given_hz:g}M?" if is_usable_rate(given_hz * 1e6) else ""
    raise BadInputError(f"--sample-rate is {problem}{hint}")


def _check_offset(offset_hz: float, rate_hz: float) -> None:
    if not abs(offset_hz) <= rate_hz / 2:
        raise BadInputError(
            f"--offset-khz is {offset_hz / 1e3:g}, but the recording holds ±{rate_hz / 2e3:g} kHz: "
            "give the offset that radios.scan reports"
        )
