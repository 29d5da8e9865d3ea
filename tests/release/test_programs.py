"""A program written against the release keeps working."""

import importlib
import re
import warnings

import numpy as np
import pytest
import scipy.signal

from tests.release import survey

_BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(released, today):
    """The ways in which a call that fitted the released interface can fail, or change its meaning."""
    for member, parameters in released.items():
        if member not in today:
            yield f"{member} is gone"
        elif parameters is not None:
            yield from (f"{member}: {problem}" for problem in _call_breaks(parameters, today[member] or []))


def _call_breaks(released, today):
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(today)}
    for place, (name, kind, default) in enumerate(released):
        new_place, new_kind, new_default = by_name.pop(name, (None, None, None))
        if new_kind is None:
            yield f"{name} is gone"
        elif kind in _BY_PLACE and (new_place, new_kind) != (place, kind):
            yield f"{name} has moved"
        elif default is not None and new_default != default:
            yield f"{name} defaults to {new_default}, not {default}"
    for name, (_, kind, default) in by_name.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{name} is new, and has no default"


def test_the_comparison_notices_each_kind_of_break():
    def found(today):
        return list(breaks(survey.interface(lambda a, b=1, *, c=2: 0), survey.interface(today)))

    assert found(lambda a, b=1, d=3, c=2, **more: 0) == []
    assert found(lambda a, b=1: 0) == [": c is gone"]
    assert found(lambda a, d=0, b=1, *, c=2: 0) == [": b has moved"]
    assert found(lambda a, *, b=1, c=2: 0) == [": b has moved"]
    assert found(lambda a, b=5, *, c=2: 0) == [": b defaults to 5, not 1"]
    assert found(lambda a, b=1, *, c=2, d: 0) == [": d is new, and has no default"]
    assert found(None) == [" is gone"]


def test_every_module_imports(offered):
    assert len(offered["modules"]) == 175
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        for name in offered["modules"]:
            importlib.import_module(name)


def test_every_documented_or_exported_name_takes_its_arguments(offered):
    in_prose_only = {"loopback.network:Network", "phy.rates:logdet_rate", "phy.coding.qam:demodulate"}
    assert in_prose_only | {"radios.transport:Sender"} <= offered["names"].keys()
    found = {
        name: list(breaks(released, survey.interface(survey.resolve(name))))
        for name, released in offered["names"].items()
    }
    assert {name: problems for name, problems in found.items() if problems} == {}


def test_every_command_takes_its_flags(offered):
    for command, flags in offered["flags"].items():
        assert len(flags) > 1
        assert set(flags) - set(survey.flags(command)) == set(), command


def test_the_tutorial_on_precoding(release, follow):
    page = release / "docs/library.md"
    silent_db, random_db, cia_db = follow(page, "Send blocks through a precoder")
    assert cia_db == silent_db > random_db + 20


@pytest.mark.parametrize("section", ["Compare it in the study", "Compare it on the link"])
def test_the_tutorial_on_plug_ins(release, follow, section):
    page = release / "docs/library.md"
    cia_rate, cia_loss_db, rate, loss_db = follow(page, "Plug in your own precoder", section)
    assert min(cia_rate, rate) > 0.1
    assert loss_db > 0.5 > cia_loss_db


def run_example(page):
    (code,) = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    exec(code, names := {})
    return names


def test_the_examples_on_the_other_pages(release, stored, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    report = run_example(release / "docs/commands.md")["report"]
    assert report["isolation_db"] + report["back_off_db"] > 20  # the release's figure included the back-off
    assert len(run_example(release / "docs/data.md")["llrs"]) == 20_000  # and it checks its own payload

    capsys.readouterr()
    run_example(release / "docs/emulator.md")
    heard, gain = map(float, capsys.readouterr().out.split())
    assert heard == pytest.approx(gain, rel=0.05)

    heard = np.fromfile(stored / "bench/mue0-rx.sigmf-data", np.complex64, 200_000)
    faster = scipy.signal.resample_poly(heard, 5, 4).view(np.float32)
    np.rint(127.5 + 127 * faster / abs(faster).max()).astype(np.uint8).tofile("capture.cu8")
    run_example(release / "docs/recordings.md")
    assert "cell_id=1," in capsys.readouterr().out
