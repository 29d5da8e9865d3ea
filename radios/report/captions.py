"""Words that the table and the figure share."""

from collections.abc import Iterator
from pathlib import PurePath

from radios.report.build import Report, Result
from radios.scenario.channel import names_a_file
from radios.scenario.receivers import receiver_label

_CHANNELS = {"flat": "flat", "rayleigh": "33-tap Rayleigh"}  # the other names are abbreviations
_PRECODERS = {"cia": "CIA", "bounded": "bounded CIA", "blind": "blind CIA", "random": "a random precoder"}
_NOTABLE_SILENCE, _MOSTLY = 0.05, 0.8
_FRONT_ENDS = {"zmq": "emulated", "pluto": "virtual Plutos on an emulated"}


def precoder_label(report: Report) -> str:
    if not report.get("scenario"):
        return "small cells on"
    name = report["scenario"]["small"]["precoder"]
    return _PRECODERS.get(name, name.split(":")[-1])


def conditions(report: Report) -> str:
    """The run's settings in a line. The channel is named only if the emulator is known to have made it."""
    scenario, facts = report.get("scenario"), []
    if scenario:
        small, channel = scenario["small"], scenario["channel"]
        facts += _macro_facts(scenario["macro"])
        facts += [counted(scenario["macro"]["users"], "macro user"), counted(small["cells"], "small cell")]
        if small["cells"] and small.get("test_signal") and not report["sue"]:
            facts.append("a test signal")
        elif small["cells"]:
            facts.append(f"{receiver_label(small['receiver'])} receiver")
        if report.get("front_end") in _FRONT_ENDS:
            on_a_map = channel.get("positions_m")
            level = "path losses from a map" if on_a_map else f"SNR {channel['snr_db']:g} dB"
            label = channel_label(channel["model"], channel.get("delay_spread_ns"))
            facts += [f"{_FRONT_ENDS[report['front_end']]} {label} channel", level]
            if channel["doppler_hz"]:
                facts.append(f"Doppler {channel['doppler_hz']:g} Hz")
    counts = [user["frames"] for user in report["mue"] + report["sue"] if user.get("frames") is not None]
    if counts:
        fewest = f"{min(counts)} to " if min(counts) < max(counts) else ""
        facts.append(fewest + counted(max(counts), "frame"))
    if report.get("seed") is not None:
        facts.append(f"seed {report['seed']}")
    return ", ".join(facts)


def _macro_facts(macro: Result) -> list[str]:
    if macro.get("play"):
        return [f"{PurePath(macro['play']).name} as the macro"]
    return ["standard LTE downlink"] if macro.get("downlink") == "standard" else []


def channel_label(model: str, delay_spread_ns: float) -> str:
    if names_a_file(model):
        return PurePath(model).name
    spread = f" ({delay_spread_ns:g} ns)" if model.startswith("tdl") else ""
    return _CHANNELS.get(model, model.upper()) + spread


def caveats(report: Report) -> list[str]:
    """What a reader of the macro's loss must know. A silent small cell costs nothing, and proves nothing."""
    notes = ["the run did not finish as planned"] if report.get("problems") else []
    notes += _shared_radios(report)
    notes += _absences(report)
    notes += [f"with the random precoder {note}" for note in _absences(report.get("control") or {})]
    if report["sue"] and all(user.get("goodput_bps") == 0 for user in report["sue"]):
        notes.append("the small cells delivered no data")
    notes += without_grants(report["mue"])
    if has_small_cells(report):
        notes += _partial_losses(report)
        for users, why in by_note(report["mue"], "loss_note"):
            notes.append(f"no loss is given for {users}: {why}")
    return notes


def without_grants(users: list[Result]) -> Iterator[str]:
    unserved = [user for user in users if user.get("rntis") and user.get("block_error_rate") is None]
    if names := ", ".join(f"mue{user['id']}" for user in unserved if user.get("frames")):
        advice = "under someone else's cell, name its users with --rnti"
        yield f"{names} found no grant for {rnti_label(unserved)}: {advice}"


def rnti_label(users: list[Result]) -> str:
    rntis = dict.fromkeys(rnti for user in users for rnti in user["rntis"])
    return f"RNTI {', '.join(f'0x{rnti:04X}' for rnti in rntis)}"


def _shared_radios(report: Report) -> Iterator[str]:
    entries = [report.get("mbs") or {}, *report.get("sbs", []), *report["mue"], *report["sue"]]
    groups = dict.fromkeys(", ".join(entry["shared_radio"]) for entry in entries if entry.get("shared_radio"))
    if groups:
        first, *others = groups
        also = "".join(f", as did {group}" for group in others)
        yield f"{first} shared a radio{also}, and with it a clock and an antenna"


def _absences(run: Report) -> Iterator[str]:
    cells = run.get("sbs", [])
    silent = sum(cell.get("silent_half_frames") or 0 for cell in cells)
    elapsed = sum(map(_half_frames, cells))
    idle = [f"sbs{cell['id']}" for cell in cells if cell.get("sending_half_frames") == 0]
    if idle:
        yield f"{', '.join(idle)} sent nothing"
    elif silent > _NOTABLE_SILENCE * elapsed:
        yield f"the small cells could not send for {silent / elapsed:.0%} of their time"
    for kind in ("mue", "sue"):
        for user in run.get(kind, []):
            missed, counted = user.get("missed_half_frames") or 0, 2 * (user.get("frames") or 0)
            if missed > _NOTABLE_SILENCE * (missed + counted):
                share = missed / (missed + counted)
                yield f"{kind}{user['id']} had lost the macro for {share:.0%} of its time"


def _half_frames(cell: Result) -> int:
    """With those in which it gave others their turn. Its frames lack those in which it had lost the macro."""
    sent_or_silent = (cell.get("sending_half_frames") or 0) + (cell.get("silent_half_frames") or 0)
    return max(sent_or_silent, 2 * (cell.get("frames") or 0))


def _partial_losses(report: Report) -> list[str]:
    quiet_every = report["scenario"]["small"]["quiet_every"] if report.get("scenario") else 0
    counted_share = 1 - 1 / quiet_every if quiet_every else 1
    partial = [
        f"mue{user['id']} ({user['loss_half_frames']} of {2 * user['frames']} half-frames)"
        for user in report["mue"]
        if 0 < (user.get("loss_half_frames") or 0) < _MOSTLY * counted_share * 2 * (user.get("frames") or 0)
    ]
    return [f"a cell was heard only part of the time by {', '.join(partial)}"] if partial else []


def has_small_cells(report: Report) -> bool:
    return not report.get("scenario") or bool(report["scenario"]["small"]["cells"])


def by_note(macro_users: list[Result], field: str) -> list[tuple[str, str]]:
    """Each different text in that field, after the names of the users that have it."""
    names: dict[str, list[str]] = {}
    for user in macro_users:
        if user.get(field):
            names.setdefault(user[field], []).append(f"mue{user['id']}")
    return [(", ".join(users), text) for text, users in names.items()]


def isolation_text(report: Report) -> str | None:
    if report.get("isolation_db") is None:
        return None
    return f"{'at least ' if report.get('isolation_is_lower_bound') else ''}{report['isolation_db']:.1f} dB"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
