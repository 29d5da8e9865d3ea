"""The fields of a .sigmf-meta file that a reader needs, checked."""

import json
import re
from typing import Any

from pydantic import BaseModel, Field, NonNegativeInt, ValidationError, field_validator

from radios.recordings.dataset import FormatError
from radios.recordings.inputs import InputFile

_MAX_META_BYTES = 64 * 2**20  # over an hour of frame annotations
_MAX_PACKED_META_BYTES = 2 * 2**20  # without annotations; parsed, it takes up to fifty times as much
_ANNOTATIONS = re.compile(rb'"annotations"\s*:\s*\[(?:[^]["]++|"(?:[^"\\]++|\\.)*+"|\[[^]["]*+\])*+\]')
_MAX_CHANNELS = 1024


class _Extension(BaseModel):
    name: str
    version: str


class SigmfGlobal(BaseModel, extra="allow"):
    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate")
    channels: int = Field(1, alias="core:num_channels", ge=1, le=_MAX_CHANNELS)
    first_sample: NonNegativeInt = Field(0, alias="core:offset")
    trailing_bytes: NonNegativeInt = Field(0, alias="core:trailing_bytes")
    dataset: str | None = Field(None, alias="core:dataset")
    extensions: list[_Extension] = Field([], alias="core:extensions")
    recorder: Any = Field(None, alias="core:recorder")

    @field_validator("extensions", mode="before")
    @classmethod
    def _without_old_extensions(cls, extensions: Any) -> Any:
        """SigMF 0.0.x had an object here. It is older than the one extension that matters."""
        return [] if isinstance(extensions, dict) else extensions


class _CaptureEntry(BaseModel):
    start: NonNegativeInt = Field(0, alias="core:sample_start")
    header_bytes: NonNegativeInt = Field(0, alias="core:header_bytes")
    global_index: int | None = Field(None, alias="core:global_index")
    frequency_hz: float | None = Field(None, alias="core:frequency")
    after_gap: bool = Field(False, alias="cia_link:after_gap")

    def continues(self, previous: "_CaptureEntry") -> bool:
        if self.after_gap or self.frequency_hz not in (None, previous.frequency_hz):
            return False
        if self.global_index is None or previous.global_index is None:
            return True
        return self.global_index - previous.global_index == self.start - previous.start


class SigmfMeta(BaseModel):
    overall: SigmfGlobal = Field(alias="global")
    captures: list[_CaptureEntry] = []


def parse_metadata(source: InputFile) -> SigmfMeta:
    content = source.read_at(0, _MAX_META_BYTES + 1)
    if len(content) > _MAX_META_BYTES:
        raise FormatError(f"has over {_MAX_META_BYTES >> 20} MiB of metadata: remove the annotations")
    if len(content) > _MAX_PACKED_META_BYTES:
        content = _ANNOTATIONS.sub(b'"annotations": []', content)  # which nothing here needs
    if len(content) > _MAX_PACKED_META_BYTES and not source.seeks_quickly:
        raise FormatError(f"has over {_MAX_PACKED_META_BYTES >> 20} MiB of compressed metadata: unpack it")
    try:
        return SigmfMeta.model_validate_json(content.decode(json.detect_encoding(content), "replace"))
    except ValidationError as error:
        first = error.errors()[0]
        reason = ": ".join([*map(str, first["loc"][-1:]), first["msg"]])
        raise FormatError(
            f"has invalid SigMF metadata ({reason}): mend it, or give the .sigmf-data file with --format"
        ) from None
