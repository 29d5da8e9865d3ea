"""A grant's modulation and the size of its transport block (TS 36.213, 7.1.7)."""

from phy.lte.carrier import Carrier
from phy.lte.dci import Grant, is_common

HIGHEST_MCS = 28  # the three above it name only a modulation, for a block that is sent again

# Table 7.1.7.1-1, by MCS.
_BITS_PER_SYMBOL = (2,) * 10 + (4,) * 7 + (6,) * 12 + (2, 4, 6)
_SIZE_INDICES = (*range(10), *range(9, 16), *range(15, 27))

# Table 7.1.7.2.1-1: [I_TBS, PRBs − 1].
_BLOCK_BITS = (
    (16, 32, 56, 88, 120, 152),
    (24, 56, 88, 144, 176, 208),
    (32, 72, 144, 176, 208, 256),
    (40, 104, 176, 208, 256, 328),
    (56, 120, 208, 256, 328, 408),
    (72, 144, 224, 328, 424, 504),
    (328, 176, 256, 392, 504, 600),  # the 328 is the standard's, for voice
    (104, 224, 328, 472, 584, 712),
    (120, 256, 392, 536, 680, 808),
    (136, 296, 456, 616, 776, 936),
    (144, 328, 504, 680, 872, 1032),
    (176, 376, 584, 776, 1000, 1192),
    (208, 440, 680, 904, 1128, 1352),
    (224, 488, 744, 1000, 1256, 1544),
    (256, 552, 840, 1128, 1416, 1736),
    (280, 600, 904, 1224, 1544, 1800),
    (328, 632, 968, 1288, 1608, 1928),
    (336, 696, 1064, 1416, 1800, 2152),
    (376, 776, 1160, 1544, 1992, 2344),
    (408, 840, 1288, 1736, 2152, 2600),
    (440, 904, 1384, 1864, 2344, 2792),
    (488, 1000, 1480, 1992, 2472, 2984),
    (520, 1064, 1608, 2152, 2664, 3240),
    (552, 1128, 1736, 2280, 2856, 3496),
    (584, 1192, 1800, 2408, 2984, 3624),
    (616, 1256, 1864, 2536, 3112, 3752),
    (712, 1480, 2216, 2984, 3752, 4392),
)

_BRIEF_DWPTS_BLOCKS = 6  # of configuration 9, and no fewer than those of 7 with the extended prefix


def bits_per_symbol(grant: Grant) -> int:
    return 2 if is_common(grant.rnti) else _BITS_PER_SYMBOL[grant.mcs]


def gives_size(grant: Grant) -> bool:
    """If not, the block is as long as the last of its HARQ process."""
    return 0 <= grant.mcs <= (len(_BLOCK_BITS) - 1 if is_common(grant.rnti) else HIGHEST_MCS)


def block_bits(carrier: Carrier, subframe: int, grant: Grant) -> int:
    """The transport block's size, without its CRC. A DwPTS counts as fewer PRBs.

    >>> [block_bits(Carrier(1), subframe, Grant(70, (0, 1, 2, 3, 4, 5), 28)) for subframe in (0, 1)]
    [4392, 2984]
    """
    if not gives_size(grant):
        raise ValueError(f"MCS {grant.mcs} gives RNTI {grant.rnti} no block size: take a lower one")
    if is_common(grant.rnti):
        return _BLOCK_BITS[grant.mcs][1 + grant.tpc % 2]
    prbs = len(grant.prbs)
    if carrier.is_special(subframe):
        eighths = 3 if carrier.downlink_blocks(subframe) <= _BRIEF_DWPTS_BLOCKS else 6
        prbs = max(prbs * eighths // 8, 1)
    return _BLOCK_BITS[_SIZE_INDICES[grant.mcs]][prbs - 1]
