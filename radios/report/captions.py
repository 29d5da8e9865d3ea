"""Words that the table and the figure share."""

from phy.receivers.small import RECEIVERS
from radios.report.build import Report

_CHANNELS = {"flat": "flat", "rayleigh": "33-tap Rayleigh"}  # the other names are abbreviations
_PRECODERS = {"cia": "CIA", "bounded": "bounded CIA", "random": "a random precoder"}
_NOTABLE_SILENCE = 0.05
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
        facts += [counted(scenario["macro"]["users"], "macro user"), counted(small["cells"], "small cell")]
        if small["cells"]:
            facts.append(f"{RECEIVERS[small['receiver']].label} receiver")
        if report.get("front_end") in _FRONT_ENDS:
            model = _CHANNELS.get(channel["model"], channel["model"].upper())
            facts += [f"{_FRONT_ENDS[report['front_end']]} {model} channel", f"SNR {channel['snr_db']:g} dB"]
            if channel["doppler_hz"]:
                facts.append(f"Doppler {channel['doppler_hz']:g} Hz")
    counts = [user["frames"] for user in report["mue"] + report["sue"] if user.get("frames") is not None]
    if counts:
        fewest = f"{min(counts)} to " if min(counts) < max(counts) else ""
        facts.append(fewest + counted(max(counts), "frame"))
    if report.get("seed") is not None:
        facts.append(f"seed {report['seed']}")
    return ", ".join(facts)


def caveats(report: Report) -> list[str]:
    """What a reader of the macro's loss must know. A silent small cell costs nothing, and proves nothing."""
    notes = ["the run did not finish as planned"] if report.get("problems") else []
    cells = report.get("sbs", [])
    silent, sending = (
        sum(cell.get(f"{state}_half_frames") or 0 for cell in cells) for state in ("silent", "sending")
    )
    if silent > _NOTABLE_SILENCE * (silent + sending):
        notes.append(f"the small cells could not send for {silent / (silent + sending):.0%} of their time")
    return notes


def isolation_text(report: Report) -> str | None:
    if report.get("isolation_db") is None:
        return None
    return f"{'at least ' if report.get('isolation_is_lower_bound') else ''}{report['isolation_db']:.1f} dB"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
