"""TS 36.211 read one element at a time, and a cell of any number of ports built from that.

An element is (k, l): its carrier, and its block in the subframe.
"""

import math
from fractions import Fraction

import numpy as np

from phy.lte import pcfich, pdcch, pdsch
from phy.lte.signals import crs

M_I = [
    [2, 1, 0, 0, 0, 2, 1, 0, 0, 0],
    [0, 1, 0, 0, 1, 0, 1, 0, 0, 1],
    [0, 0, 0, 1, 0, 0, 0, 0, 1, 0],
    [1, 0, 0, 0, 0, 0, 0, 0, 1, 1],
    [0, 0, 0, 0, 0, 0, 0, 0, 1, 1],
    [0, 0, 0, 0, 0, 0, 0, 0, 1, 0],
    [1, 1, 0, 0, 0, 1, 1, 0, 0, 1],
]
COLUMNS = [1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31]
COLUMNS += [column - 1 for column in COLUMNS]


def flat(elements):
    return [72 * block + k for k, block in elements]


def crs_elements(carrier, port):
    n, found = carrier.layout.slot_blocks, []
    for slot in (0, 1):
        shifts = [{0: 0, n - 3: 3}, {0: 3, n - 3: 0}, {1: 3 * slot}, {1: 3 + 3 * slot}][port]
        for block, v in shifts.items():
            found += [(6 * m + (v + carrier.cell_id) % 6, slot * n + block) for m in range(12)]
    return found


def control_elements(carrier, subframe, cfi):
    """Of the PCFICH, of the PHICH's mapping units, and of the whole CCEs."""
    cell_id, groups = carrier.cell_id, {}
    reserved = {element for port in range(max(carrier.ports, 2)) for element in crs_elements(carrier, port)}
    for block in range(cfi + 1):
        width = 6 if any(at == block for _, at in reserved) else 4
        for k in range(0, 72, width):
            groups[k, block] = [(k + i, block) for i in range(width) if (k + i, block) not in reserved]
    indicator = [groups.pop(((6 * (cell_id % 12) + i * 6 // 2 * 6) % 72, 0)) for i in range(4)]

    free = [sorted(key for key in groups if key[1] == block) for block in range(3)]
    tdd, keys = carrier.duplex == "tdd", []
    units = math.ceil(Fraction(carrier.phich_resource) * 6 / 8)
    for m in range(units * (M_I[carrier.ul_dl_config][subframe] if tdd else 1)):
        for i in range(3):
            block, base = (i if carrier.phich_extended else 0), 0
            if carrier.phich_extended and tdd and subframe in (1, 6):
                block, base = (m // 2 + i + 1) % 2, 1
            n = len(free[block])
            keys.append(free[block][(cell_id * n // len(free[base]) + m + i * n // 3) % n])

    left = [groups[key] for key in sorted(groups) if key not in keys]
    padded = [None] * (-len(left) % 32) + list(range(len(left)))
    order = [quadruplet for column in COLUMNS for quadruplet in padded[column::32] if quadruplet is not None]
    held = {order[(index + cell_id) % len(left)]: group for index, group in enumerate(left)}
    channels = indicator, [groups[key] for key in keys], [held[index] for index in range(len(left) // 9 * 9)]
    return [[element for group in channel for element in group] for channel in channels]


def distributed_prb(vrb, slot):
    """6.2.3.2's formula, with N_VRB = 6, N_gap = 3, N_row = 2 and N_null = 2."""
    once, twice = 4 * (vrb % 2) + vrb // 2, 2 * (vrb % 4) + vrb // 4
    prb = once - 2 + (vrb % 2 == 0) if vrb >= 4 else twice - (vrb % 4 >= 2)
    return (prb + 3 * slot) % 6


def data_elements(carrier, subframe, cfi, grant):
    n, count = carrier.layout.slot_blocks, carrier.downlink_blocks(subframe)
    taken = set(range(n, n + 4)) if subframe == 0 else set()
    if carrier.duplex == "fdd":
        taken |= {n - 2, n - 1} if subframe in (0, 5) else set()
    else:
        taken |= {0: {2 * n - 1}, 1: {2}}.get(subframe % 5, set())
    reserved = {element for port in range(carrier.ports) for element in crs_elements(carrier, port)}
    prbs = [[distributed_prb(v, slot) if grant.distributed else v for v in grant.prbs] for slot in (0, 1)]
    return [
        (k, block)
        for block in range(cfi + 1, count if count > 3 else 0)
        for k in range(72)
        if block not in taken and k // 12 in prbs[block // n] and (k, block) not in reserved
    ]


def precode(symbols, ports):
    """[port, symbol], by 6.3.4.3."""
    if ports == 1:
        return symbols[None]
    sent = np.zeros((ports, len(symbols)), complex)
    for i in range(0, len(symbols), 2):
        first, second = (0, 1) if ports == 2 else (0, 2) if i % 4 == 0 else (1, 3)
        sent[first, i : i + 2] = symbols[i], symbols[i + 1]
        sent[second, i : i + 2] = -symbols[i + 1].conjugate(), symbols[i].conjugate()
    return sent / 2**0.5


def half_frame(carrier, half, contents, rho_a=1.0, rho_b=1.0):
    """[port, 9600 samples]: CRS, PCFICH, PDCCH and PDSCH. Only the symbols' values are the project's."""
    ports, blocks = carrier.ports, carrier.subframe_blocks
    grid = np.zeros((ports, 5, 72 * blocks), complex)
    crs_blocks = [block for port in range(ports) for _, block in crs_elements(carrier, port)]
    for subframe in range(5 * half, 5 * half + 5):
        elements = grid[:, subframe % 5]
        for port in range(ports):
            values = crs(carrier.cell_id, carrier.cp, port).reshape(10, -1)[subframe]
            elements[port, flat(crs_elements(carrier, port))] = values
        elements[:, 72 * carrier.downlink_blocks(subframe) :] = 0
        if content := contents.get(subframe):
            cfi = content.cfi
            indicator, _, cces = map(flat, control_elements(carrier, subframe, cfi))
            elements[:, indicator] = precode(pcfich.code_words(carrier, subframe)[cfi - 1], ports)
            for grant, payload in content.blocks:
                symbols = pdcch.encode(carrier, subframe, cfi, grant)[1]
                elements[:, cces[36 * grant.first_cce :][: len(symbols)]] = precode(symbols, ports)
                own = data_elements(carrier, subframe, cfi, grant)
                scales = np.sqrt([rho_b if block in crs_blocks else rho_a for _, block in own])
                symbols = pdsch.encode(carrier, subframe, cfi, grant, payload)[1]
                elements[:, flat(own)] = scales * precode(symbols, ports)
    bins = np.zeros((ports, 5 * blocks, 128), complex)
    bins[..., np.r_[-36:0, 1:37]] = grid.reshape(ports, -1, 72)
    bodies = np.fft.ifft(bins, norm="ortho").transpose(1, 0, 2)
    prefixes = carrier.layout.prefix_samples
    return np.hstack([np.hstack([body[:, -n:], body]) for body, n in zip(bodies, prefixes, strict=False)])
