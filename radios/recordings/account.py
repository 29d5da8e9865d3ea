"""Telling the user how a recording was read, and which flags could change that."""

from collections.abc import Callable
from typing import Any

from radios.recordings.dataset import Dataset, Fact, ReadOptions, Trust

_ORIGINS = {
    Trust.ASSUMED: "assumed",
    Trust.GUESSED: "guessed from {}",
    Trust.NAMED: "as {} says",
    Trust.STATED: "as {} says",
    Trust.GIVEN: "as given",
}


def notes(dataset: Dataset, rate_hz: Fact[float], options: ReadOptions) -> list[str]:
    """What was taken from a name, a side file or a less common header, or was chosen for the user."""
    found = []
    if dataset.form.is_noted or rate_hz.is_noted or dataset.part:
        found.append(_how_it_was_read(dataset, rate_hz))
    if options.sample_format is not None and dataset.form.trust != Trust.GIVEN:
        found.append("--format does not change the type of values that a container states")
    if dataset.channel_count > 1 and options.channel is None:
        found.append(f"channel 0 of {dataset.channel_count} was read; --channel picks another")
    return found


def advice(
    dataset: Dataset, rate_hz: Fact[float], options: ReadOptions, tried_every_channel: bool = False
) -> str:
    """A clause for a user who found no cell."""
    text = _how_it_was_read(dataset, rate_hz)
    clauses = [text if dataset.part else f"it was {text}"]
    in_doubt = {
        "--sample-rate": rate_hz.trust <= Trust.NAMED,
        "--format": dataset.form.trust <= Trust.GUESSED,
    }
    if flags := [flag for flag, could_help in in_doubt.items() if could_help]:
        clauses.append(f"if that is wrong, give {' or '.join(flags)}")
    given: dict[str, Fact[Any]] = {"--sample-rate": rate_hz, "--format": dataset.form}
    if flags := [
        flag for flag, fact in given.items() if fact.trust == Trust.GIVEN and _is_contradicted(fact)
    ]:
        clauses.append(f"leave out {' and '.join(flags)} to go by the file")
    if options.swap_iq:
        clauses.append("I and Q were swapped, as given")
    if options.offset_hz:
        clauses.append(f"the cell was looked for at {options.offset_hz / 1e3:+g} kHz, as given")
    if dataset.channel_count > 1 and not tried_every_channel:
        channel = options.channel or 0
        clauses.append(f"that was channel {channel} of {dataset.channel_count}, and --channel picks another")
    return "; ".join(clauses)


def _how_it_was_read(dataset: Dataset, rate_hz: Fact[float]) -> str:
    subject = f"{dataset.part!r} was " if dataset.part else ""
    text = f"{subject}read as {dataset.form.value} at {_msps(rate_hz.value)}"
    of_form, of_rate = _origin(dataset.form, str), _origin(rate_hz, _msps)
    if dataset.form.trust == Trust.STATED and not dataset.form.witness:
        return f"{text} (rate {of_rate})"
    return f"{text}, {of_rate}" if of_form == of_rate else f"{text} (format {of_form}; rate {of_rate})"


def _origin(fact: Fact[Any], show: Callable[[Any], str]) -> str:
    origin, other = _ORIGINS[fact.trust].format(fact.witness), fact.overrules
    if other and _is_contradicted(fact):
        return f"{origin}, though {other.witness} says {show(other.value)}"
    return origin


def _is_contradicted(fact: Fact[Any]) -> bool:
    other = fact.overrules
    return other is not None and other.trust > Trust.GUESSED and other.value != fact.value


def _msps(rate_hz: float) -> str:
    return f"{rate_hz / 1e6:g} Msps"
