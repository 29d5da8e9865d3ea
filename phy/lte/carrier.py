"""What a cell of six resource blocks holds fixed, and which of its blocks are downlink (TS 36.211, 4)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import get_args

from phy.lte.layout import CELL_IDS, PORT_COUNTS, TDD_SUBFRAMES, Duplex, Layout, Prefix
from phy.lte.pbch import PHICH_RESOURCES
from phy.lte.reception import Cell

PRBS = 6
PRB_CARRIERS = 12
CARRIERS = PRBS * PRB_CARRIERS

# Table 4.2-1: the blocks of the DwPTS in each special subframe configuration.
DWPTS_BLOCKS = {"normal": (3, 9, 10, 11, 12, 3, 9, 10, 11, 6), "extended": (3, 8, 9, 10, 3, 8, 9, 5)}


@dataclass(frozen=True)
class Carrier:
    """The defaults are this link's. FDD ignores the last two fields.

    >>> [Carrier(1).downlink_blocks(subframe) for subframe in range(5)]
    [12, 8, 0, 12, 12]
    """

    cell_id: int
    duplex: Duplex = "tdd"
    cp: Prefix = "extended"
    ports: int = 1
    phich_resource: str = "1/6"
    phich_extended: bool = False
    ul_dl_config: int = 2
    special_subframe_config: int = 5

    def __post_init__(self) -> None:
        choices = {
            "cell_id": range(CELL_IDS),
            "duplex": get_args(Duplex),
            "cp": get_args(Prefix),
            "ports": PORT_COUNTS,
            "phich_resource": PHICH_RESOURCES,
            "ul_dl_config": range(len(TDD_SUBFRAMES)),
            "special_subframe_config": range(len(DWPTS_BLOCKS.get(self.cp, ()))),
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                words = f"0 to {allowed[-1]}" if isinstance(allowed, range) else f"one of {allowed}"
                raise ValueError(f"a carrier's {name} must be {words}, not {value!r}")

    def __hash__(self) -> int:
        """Every cached map is looked up by it. Few carriers in one process share an id."""
        return self.cell_id

    @classmethod
    def of(cls, cell: Cell) -> "Carrier":
        """The MIB doesn't give TDD's two configurations, so they keep their defaults."""
        if cell.prbs != PRBS:
            raise ValueError(f"only a 1.4 MHz cell (6 PRBs) can be decoded; this one has {cell.prbs} PRBs")
        return cls(cell.cell_id, cell.duplex, cell.cp, cell.ports, cell.phich_resource, cell.phich_extended)

    @lru_cache(maxsize=64)  # noqa: B019
    def interned(self) -> "Carrier":
        """One object for all equal ones, which a cache then knows without comparing fields."""
        return self

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.duplex, self.cp)

    @property
    def subframe_blocks(self) -> int:
        return 2 * self.layout.slot_blocks

    def is_special(self, subframe: int) -> bool:
        return self._kind(subframe) == "S"

    def downlink_blocks(self, subframe: int) -> int:
        """0 in an uplink subframe, and the DwPTS in a special one."""
        dwpts = DWPTS_BLOCKS[self.cp][self.special_subframe_config]
        return {"D": self.subframe_blocks, "S": dwpts, "U": 0}[self._kind(subframe)]

    def _kind(self, subframe: int) -> str:
        if not 0 <= subframe < 10:
            raise ValueError(f"subframes run from 0 to 9; got {subframe}")
        return TDD_SUBFRAMES[self.ul_dl_config][subframe] if self.duplex == "tdd" else "D"
