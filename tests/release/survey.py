"""What a tree of this project offers to programs. Run in the release's tree, it prints that as JSON."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import runpy
import sys
import warnings
from pathlib import Path

PACKAGES = ("phy", "radios", "loopback")
COMMANDS = [
    *("loopback", "loopback.serve", "loopback.study point", "loopback.study figures", "loopback.study theta"),
    *(f"radios.{name}" for name in ("mbs", "mue", "sbs", "sue", "report", "scan", "check")),
]
_PROTOCOL_METHODS = ("__init__", "__call__", "__enter__", "__exit__")


def modules(tree):
    files = (file.relative_to(tree) for package in PACKAGES for file in (tree / package).rglob("*.py"))
    return sorted(".".join(file.with_suffix("").parts).removesuffix(".__init__") for file in files)


def offered_names(tree):
    """As "module:name": every `__all__`, and what the docs name in any module that they point to."""
    pages = {tree / "README.md", *tree.glob("docs/*.md")} - {
        tree / "docs/architecture.md"
    }  # it maps internals
    docs = "\n".join(page.read_text("utf-8") for page in sorted(pages))
    code = " ".join(re.findall(r"```python.*?```|```.*?```|`[^`]+`", docs, re.DOTALL))
    paths = set(re.findall(r"(?<!-m )\b(?:phy|radios|loopback)(?:\.\w+)+", code))
    paths |= {
        f"{package}.{name}"
        for package, names in re.findall(r"from ([\w.]+) import (.+)", code)
        for name in names.split(", ")
    }
    pointed_to = paths | {path.rpartition(".")[0] for path in paths}
    words = set(re.findall(r"\w+", code))
    offered = set()
    for name in modules(tree):
        module = importlib.import_module(name)
        offered |= {f"{name}:{each}" for each in getattr(module, "__all__", ())}
        if name in pointed_to:
            own = (key for key, value in vars(module).items() if getattr(value, "__module__", "") == name)
            offered |= {f"{name}:{each}" for each in own if each in words}
    return sorted(offered)


def resolve(name):
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def interface(thing):
    """By member: a function's parameters, or None for a field or a property. A function is the member ""."""
    if inspect.isfunction(thing):
        return {"": _parameters(thing)}
    if not (inspect.isclass(thing) and thing.__module__.startswith(PACKAGES)):
        return {}
    members = dict.fromkeys(getattr(thing, "_fields", None) or getattr(thing, "model_fields", ()))
    if dataclasses.is_dataclass(thing):
        members |= dict.fromkeys(field.name for field in dataclasses.fields(thing))
    for owner in (owner for owner in thing.__mro__ if owner.__module__.startswith(PACKAGES)):
        for name, member in vars(owner).items():
            if isinstance(member, property):
                members[name] = None
            elif inspect.isfunction(member) or isinstance(member, classmethod):
                members[name] = _parameters(getattr(thing, name))
    members |= dict.fromkeys(name for name in ("__enter__", "__exit__") if hasattr(thing, name))
    return {name: each for name, each in members.items() if name[0] != "_" or name in _PROTOCOL_METHODS}


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _stable(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _stable(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def run(command):
    """`python -m command` in this process. Returns its standard output."""
    module, *arguments = command.split()
    output, earlier = io.StringIO(), sys.argv
    sys.argv = [module, *arguments]
    try:
        with contextlib.redirect_stdout(output), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*found in sys.modules", RuntimeWarning)
            runpy.run_module(module, run_name="__main__")
    except SystemExit as exit:
        assert exit.code == 0, f"{command} ended with status {exit.code}"  # noqa: PT017
    finally:
        sys.argv = earlier
    return output.getvalue()


def flags(command):
    return sorted(set(re.findall(r"--[a-z][a-z-]+", run(f"{command} --help"))))


def survey(tree):
    assert Path(importlib.import_module("phy").__file__).is_relative_to(tree)
    return {
        "modules": modules(tree),
        "names": {name: interface(resolve(name)) for name in offered_names(tree)},
        "flags": {command: flags(command) for command in COMMANDS},
    }


if __name__ == "__main__":
    print(json.dumps(survey(Path.cwd())))
