"""The channel code's speed, and its block error rate beside srsRAN's: python -m benchmarks.turbo"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from phy.arrays import Bits, RealArray, complex_normal, from_db
from phy.coding import qam, transport_block, turbo, warm_up

# (K, Eb/N0 in dB): srsRAN 4G's 16-bit decoder at rate 1/3, BPSK, AWGN, 8 iterations.
SRSRAN_BLOCK_ERROR_RATE = {
    (1024, 0.8): 0.14,
    (1024, 1.0): 0.024,
    (1024, 1.2): 0.0025,
    (6144, 0.6): 0.29,
    (6144, 0.7): 0.060,
    (6144, 0.8): 0.0045,
}
TARGET_MBIT_PER_CPU_S = 15


def run(blocks: int = 2000) -> dict[str, Any]:
    warm_up()
    rng = np.random.default_rng(1)
    return {
        "decoder": [
            {"size": size, "iterations": count, "mbit_per_cpu_s": _decoder_speed(rng, size, count)}
            for size in (1024, 6144)
            for count in (4, 8)
        ],
        "cpu_us_per_10_kbit": _chain_times_us(rng),
        "block_error_rate": [
            {
                "size": size,
                "eb_n0_db": eb_n0_db,
                "blocks": blocks,
                "srsran": srsran,
                "ours": _block_error_rate(rng, size, eb_n0_db, blocks),
                "ours_0.2_db_lower": _block_error_rate(rng, size, eb_n0_db - 0.2, blocks),
            }
            for (size, eb_n0_db), srsran in SRSRAN_BLOCK_ERROR_RATE.items()
        ],
    }


def _cpu_s(job: Callable[[], object]) -> float:
    """The median of five rounds."""
    rounds = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(200):
            job()
        rounds.append((time.process_time() - start) / 200)
    return float(np.median(rounds))


def _noisy_block(rng: np.random.Generator, size: int, eb_n0_db: float) -> tuple[Bits, RealArray]:
    bits = rng.integers(0, 2, size, dtype=np.uint8)
    codeword, es_n0 = turbo.encode(bits), from_db(eb_n0_db) / 3
    received = 1 - 2.0 * codeword + rng.standard_normal(len(codeword), np.float32) / np.sqrt(2 * es_n0)
    return bits, np.asarray(4 * es_n0 * received, np.float32)


def _decoder_speed(rng: np.random.Generator, size: int, iterations: int) -> float:
    """With no early stop."""
    _, llrs = _noisy_block(rng, size, 1.0)
    return size / _cpu_s(lambda: turbo.decode(llrs, iterations)) / 1e6


def _chain_times_us(rng: np.random.Generator) -> dict[str, float]:
    """64-QAM at rate 3/4, at about the SINR for which the link would choose it."""
    payload, sinr = rng.integers(0, 2, 10_000, dtype=np.uint8), from_db(16.3)
    symbols = qam.modulate(transport_block.encode(payload, 13_368), 6)
    received = (symbols + complex_normal(rng, len(symbols)) / np.sqrt(sinr)).astype(np.complex64)
    llrs = qam.demodulate(received, sinr, 6)
    if transport_block.decode(llrs, len(payload)).payload is None:
        raise RuntimeError("the block to be timed does not decode")
    return {
        "encode and map": 1e6 * _cpu_s(lambda: qam.modulate(transport_block.encode(payload, len(llrs)), 6)),
        "demap": 1e6 * _cpu_s(lambda: qam.demodulate(received, sinr, 6)),
        "decode": 1e6 * _cpu_s(lambda: transport_block.decode(llrs, len(payload))),
    }


def _block_error_rate(rng: np.random.Generator, size: int, eb_n0_db: float, blocks: int) -> float:
    trials = (_noisy_block(rng, size, eb_n0_db) for _ in range(blocks))
    return sum(not np.array_equal(turbo.decode(llrs, 8).bits, bits) for bits, llrs in trials) / blocks


def main() -> None:
    results = run()
    print(f"Turbo decoder, Mbit per CPU-second (target: {TARGET_MBIT_PER_CPU_S} at 4 iterations)")
    for row in results["decoder"]:
        print("  K={size}, {iterations} iterations: {mbit_per_cpu_s:6.1f}".format(**row))
    print("CPU time for a block of 10 kbit")
    for stage, microseconds in results["cpu_us_per_10_kbit"].items():
        print(f"  {stage:15}{microseconds:5.0f} µs")
    print("Block error rate\n     K  Eb/N0   srsRAN     ours   ours, 0.2 dB lower")
    for row in results["block_error_rate"]:
        rates = "".join(f"{row[key]:9.4f}" for key in ("srsran", "ours", "ours_0.2_db_lower"))
        print(f"{row['size']:6}{row['eb_n0_db']:7.1f}{rates}")


if __name__ == "__main__":
    main()
