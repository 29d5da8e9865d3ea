"""The base of every table in a scenario. It takes values as people type them, by each key's type and unit."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

Tables = dict[str, Any]  # a scenario as a file holds it

# A key's name ends in its unit, which a value may repeat: carrier_hz = "915 MHz".
_UNIT_SCALES = {
    "hz": {"hz": 1, "khz": 10**3, "mhz": 10**6, "ghz": 10**9},
    "db": {"db": 1},
    "ppm": {"ppm": 1},
    "deg": {"deg": 1, "°": 1},
    "samples": {"samples": 1},
    "s": {"s": 1},
    "ms": {"ms": 1, "s": 10**3},
    "ns": {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3},
    "m": {"m": 1, "km": 10**3},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([a-z°µμ]*)")


def fold_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def read_quantity(text: str, unit: str) -> float | None:
    """A number with or without its unit, such as "2.4 GHz" for "hz". None if the text is no such thing."""
    match = _QUANTITY.fullmatch(text.strip().lower().replace("−", "-").replace("–", "-"))
    scales = {"": 1} | _UNIT_SCALES.get(unit, {})
    if match is None or match[2] not in scales:
        return None
    return float(Decimal(match[1]) * scales[match[2]])


def choices(annotation: Any) -> list[Any]:
    """The fixed values that a type allows."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def _tidy(value: Any, annotation: Any, unit: str) -> Any:
    if get_origin(annotation) is Annotated:
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is dict:
        if not isinstance(value, dict):
            return value
        kind = get_args(annotation)[1]
        return {str(key).strip().lower(): _tidy(item, kind, unit) for key, item in value.items()}
    if get_origin(annotation) is tuple and isinstance(value, list):
        return [_tidy(item, float, unit) for item in value]
    if isinstance(value, bool) and annotation is not bool:
        return None if not value and type(None) in get_args(annotation) else [value]  # a list is refused
    if not isinstance(value, str):
        return value
    if annotation is str:
        return value.strip()
    word = value.strip().lower()
    if word in ("off", "none") and type(None) in get_args(annotation):
        return None
    number = read_quantity(word, unit)
    return word if number is None else number


class Table(BaseModel):
    """Frozen, with no unknown keys. Limits given with `Field` also word the message for a bad value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: ValidationInfo) -> Any:
        key = str(info.field_name)
        return _tidy(value, cls.model_fields[key].annotation, key.rpartition("_")[2])
