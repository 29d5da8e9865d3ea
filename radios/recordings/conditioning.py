"""From a file's values to finite complex64 near unit power."""

import logging
import math

import numpy as np

from phy.arrays import ComplexArray, RealArray
from radios.recordings.dataset import EMPTY, READ_SAMPLES, Dataset, FormatError, Trust

_MAX_NAN_SHARE = 0.01  # of one read; more is not a glitch

_log = logging.getLogger(__name__)


class Conditioner:
    """One pass over a recording. The first samples that are not silent set the gain."""

    def __init__(self, dataset: Dataset, label: str) -> None:
        self._dataset, self._label = dataset, label
        # A Recorder's samples stay as the station heard them, so that a replay repeats its run exactly.
        self._gain_exponent: int | None = 0 if dataset.metadata else None
        self._position = self._leading_nans = 0
        self._warned_of_nan = False

    def process(self, values: RealArray) -> ComplexArray:
        with np.errstate(all="ignore"):
            if self._gain_exponent is None and values.any():
                sizes = np.abs(values[np.isfinite(values)])
                if peak := float(sizes.max(initial=0)):
                    rms = math.sqrt(2 * np.mean((sizes / peak) ** 2))
                    self._gain_exponent = -round(math.log2(peak) + math.log2(rms))  # a power of two is exact
            if self._gain_exponent:
                values = np.ldexp(values, self._gain_exponent)
            samples = values.astype(np.float32, copy=False).view(np.complex64)
            if self._position == self._leading_nans > 0 or not np.isfinite(samples.view(np.float32)).all():
                self._silence_nans(samples)
        self._position += len(samples)
        return samples

    def finish(self) -> None:
        """Refuses a recording that has ended without one sample."""
        if self._position == self._leading_nans:
            raise self._damage("has only NaN or infinite values") if self._position else FormatError(EMPTY)

    def _silence_nans(self, samples: ComplexArray) -> None:
        finite = np.isfinite(samples)
        samples[~finite] = 0
        lead = 0
        if self._position == self._leading_nans:
            lead = int(finite.argmax()) if finite.any() else len(samples)
            self._leading_nans += lead
        bad = self._position + lead + np.flatnonzero(~finite[lead:])
        if len(bad) > _MAX_NAN_SHARE * min(READ_SAMPLES, self._dataset.sample_count or READ_SAMPLES):
            raise self._damage(f"has NaN or infinite values from sample {bad[0]} on")
        if self._leading_nans == self._position + lead > 0 and lead < len(samples):
            _log.warning(
                "%s has NaN or infinite values from sample 0 to %d; they are skipped as silence",
                self._label,
                self._leading_nans - 1,
            )
        if len(bad) and not self._warned_of_nan:
            _log.warning(
                "%s has NaN or infinite values from sample %d on; they are read as zeros", self._label, bad[0]
            )
            self._warned_of_nan = True

    def _damage(self, finding: str) -> FormatError:
        form = self._dataset.form
        if form.trust == Trust.STATED:
            return FormatError(f"{finding}: it is damaged, so record it again")
        return FormatError(f"{finding}: it is damaged, or it is not {form.value} and needs --format")
