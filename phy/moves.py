"""Modules that have moved since a release. Their old names still import, with a DeprecationWarning.

The table serves all three packages, so it lives in the one that they all import.
"""

import sys
import warnings
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_INTO_FOLDERS = {
    "phy.waveform": "frame",
    "phy.sync": "clock tracking",
    "phy.estimation": "delay_profile sounding",
    "phy.receivers": "equaliser meters",
    "radios.app": "interrupts job options runner session station_command",
    "radios.frontends.emulator": "curve protocol",
    "radios.scenario": "precoders theta",
    "loopback.server": "emulator endpoint gnuradio roster",
    "loopback.launch": "launcher supervisor",
}
MOVES = {  # old name: the new ones, of which a module that was split has several
    f"{folder.partition('.')[0]}.{name}": [f"{folder}.{name}"]
    for folder, names in _INTO_FOLDERS.items()
    for name in names.split()
} | {
    "phy.macro_link": ["phy.waveform.macro", "phy.receivers.macro"],
    "phy.small_link": ["phy.waveform.small", "phy.receivers.small", "phy.receivers.announcement"],
    "phy.uplink": ["phy.waveform.uplink", "phy.receivers.uplink"],
    "phy.channels.single": ["phy.channels.mixing"],
    "radios.recordings.search": ["radios.cellsearch.near"],
    "radios.transport.blocks": ["radios.transport.mapping"],
    "radios.transport.formats": ["radios.transport.mcs"],
    "loopback.progress": ["radios.progress"],
    "loopback.launch.progress": ["radios.progress"],
    "loopback.crew": ["loopback.launch.processes"],
    "loopback.nursery": ["loopback.launch.fork_server"],
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVES else None

    def exec_module(self, module: ModuleType) -> None:
        old, new = module.__name__, MOVES[module.__name__]
        warnings.warn(f"{old} has moved to {' and '.join(new)}", DeprecationWarning, stacklevel=2)
        for part in map(import_module, new):
            vars(module).update(vars(part) | vars(module))
        # The module itself where there is one, so that setting a name in it has its effect.
        sys.modules[old] = part if len(new) == 1 else module


sys.meta_path.append(MovedModules())
