"""A TDD cell's UL/DL configuration and DwPTS, from its samples (TS 36.211, tables 4.2-1 and 4.2-2).

The cell states them in its system information, which this project does not parse.
"""

from dataclasses import replace

import numpy as np

from phy.arrays import ComplexArray, RealArray, power
from phy.lte.carrier import DWPTS_BLOCKS, PRBS, Carrier
from phy.lte.following.half_frames import FollowedHalfFrame
from phy.lte.following.pilots import CellPilots
from phy.lte.layout import TDD_SUBFRAMES, crs_blocks_in_slot

_SPECIAL = 1  # the subframe
_PRESENT = 0.4  # of the likeness that a sure block of CRS has
_LOADED_RATIO = 1.7  # of a resource block's power to the guard's; noise alone reaches it once in 200
_GUARD_FLOOR = 1e-3  # of the CRS's power, for a file without noise


class TddProbe:
    """Give it the cell's half-frames. What they don't show stays as near as it can to `carrier`'s own.

    A subframe or a part of the DwPTS is downlink if it has the CRS. Lengths of the DwPTS that share their CRS
    differ in the last block with power, which shows only once a special subframe has carried data.
    """

    def __init__(self, carrier: Carrier) -> None:
        self._carrier, self._pilots = carrier, CellPilots(carrier)
        in_slot = crs_blocks_in_slot(carrier.cp, 0)
        self._crs_blocks = [slot * carrier.layout.slot_blocks + block for slot in (0, 1) for block in in_slot]
        self._first_shift = carrier.cell_id % 6 // 3  # which of the 24 pilots a slot's first block has
        # Σ h·hᴴ of pilots scaled to length 1, [subframe, block of CRS, 12, 12].
        self._covariances: ComplexArray = np.zeros((10, 4, 12, 12), complex)
        self._counts = np.zeros(10)
        self._loaded_powers = np.zeros(carrier.subframe_blocks)  # over the guard's, by block

    def watch(self, half_frame: FollowedHalfFrame) -> None:
        half, held = half_frame.number % 2, half_frame.subframes(replace(self._carrier, duplex="fdd"))
        grid = self._pilots.grid(half_frame.samples, half_frame.first_path)
        gains = self._pilots.gains(grid, half)[0]
        shift = self._first_shift
        by_block = np.stack([gains[..., shift::2], gains[..., 1 - shift :: 2]], axis=2).reshape(5, 4, 12)
        units = (by_block / np.sqrt(power(by_block).sum(axis=2, keepdims=True) + 1e-30))[held]
        own = slice(5 * half + held.start, 5 * half + held.stop)
        self._covariances[own] += units[..., None] * units[..., None, :].conj()
        self._counts[own] += 1
        if _SPECIAL in held:
            special = grid.reshape(5, self._carrier.subframe_blocks, PRBS, -1)[_SPECIAL]
            self._watch_power(power(special).mean(axis=2), power(by_block[_SPECIAL, 0]).mean())

    @property
    def carrier(self) -> Carrier:
        """With the likeliest configurations so far."""
        presence, lengths = self._presence(), DWPTS_BLOCKS[self._carrier.cp]
        own_config, own_special = self._carrier.ul_dl_config, self._carrier.special_subframe_config

        def doubt(config: int) -> tuple[float, bool]:
            """A multicast subframe has only its first CRS, so only that one counts."""
            is_uplink = np.array([kind == "U" for kind in TDD_SUBFRAMES[config]])
            return float((self._counts * (presence[:, 0] - _PRESENT))[is_uplink].sum()), config != own_config

        def misfit(config: int) -> tuple[float, float, bool]:
            absent = (presence[_SPECIAL] - _PRESENT)[np.array(self._crs_blocks) >= lengths[config]]
            sure = self._crs_blocks[2]
            silent = (self._loaded_powers - self._loaded_powers[sure + 1] / 2)[lengths[config] :]
            crs_misfit = absent.sum() if self._counts[_SPECIAL] else 0
            return float(crs_misfit), float(silent.sum()), lengths[config] != lengths[own_special]

        config = min(range(len(TDD_SUBFRAMES)), key=doubt)
        special = min(range(len(lengths)), key=lambda each: (misfit(each), each != own_special))
        return replace(self._carrier, ul_dl_config=config, special_subframe_config=special)

    def _presence(self) -> RealArray:
        """[subframe, block of CRS]: 1 where the pilots look like those of subframes 0 and 5, 0 for noise."""
        means = self._covariances / np.maximum(self._counts, 1)[:, None, None, None]
        sure = (self._covariances[0] + self._covariances[5]) / max(self._counts[0] + self._counts[5], 1)
        likeness = np.einsum("sbkl,bkl->sb", means, sure[[2, 3, 0, 1]].conj()).real
        sure_likeness = np.vdot(sure[:2], sure[2:]).real / 2
        by_chance = 1 / 12
        return np.asarray((likeness - by_chance) / max(sure_likeness - by_chance, 1e-9))

    def _watch_power(self, powers: RealArray, crs_power: float) -> None:
        """`powers` is [block, PRB]. It matters only if the DwPTS ends between its last two CRS."""
        _, second, third, fourth = self._crs_blocks
        guard = max(powers[fourth].mean(), _GUARD_FLOOR * crs_power)
        loaded = powers[second + 1 : third].mean(axis=0) > _LOADED_RATIO * guard
        self._loaded_powers[:fourth] += (powers[:fourth, loaded] - guard).sum(axis=1)
