"""GNU Radio's side of benchmarks/peers.py. The system's Python runs it; it prints Msamples per CPU-second.

FFT 128, prefix 32, 72 subcarriers of which 12 are pilots, uncoded QPSK. Large packets suit it best.
"""

import json
import os
import time

import numpy as np
from gnuradio import blocks, channels, digital, gr

PACKET_BYTES = 1500
PACKETS = 40
ACTIVE = [index for index in range(-36, 37) if index]
FORMAT = {
    "fft_len": 128,
    "cp_len": 32,
    "packet_length_tag_key": "length",
    "occupied_carriers": [[index for place, index in enumerate(ACTIVE) if place % 6 != 3]],
    "pilot_carriers": [ACTIVE[3::6]],
    "pilot_symbols": [[1, -1] * 6],
    "bps_payload": 2,
    "scramble_bits": True,
}
rng = np.random.default_rng(0)


def gaussian(count: int) -> np.ndarray:
    return (rng.standard_normal(2 * count, np.float32) / 2**0.5).view(np.complex64)


def cpu_s(*chain: object) -> float:
    graph = gr.top_block()
    graph.connect(*chain)
    start_s = time.process_time()
    graph.run()
    return time.process_time() - start_s


def transmitter(packets: int) -> list[object]:
    return [
        blocks.vector_source_b(rng.integers(0, 256, PACKET_BYTES * PACKETS).tolist(), True),
        blocks.head(1, PACKET_BYTES * packets),
        blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length"),
        digital.ofdm_tx(**FORMAT),
    ]


def transmit() -> float:
    sink = blocks.null_sink(gr.sizeof_gr_complex)
    seconds = cpu_s(*transmitter(1500), sink)
    return sink.nitems_read(0) / seconds


def receive() -> float:
    sent, received, rounds = blocks.vector_sink_c(), blocks.vector_sink_b(), 6
    cpu_s(*transmitter(PACKETS), sent)
    packets = np.array(sent.data(), np.complex64).reshape(PACKETS, -1)
    samples = np.pad(packets / packets.std(), [(0, 0), (160, 0)]).ravel()
    samples += 10 ** (-30 / 20) * gaussian(len(samples))
    source = blocks.vector_source_c(samples, True), blocks.head(gr.sizeof_gr_complex, rounds * len(samples))
    seconds = cpu_s(*source, digital.ofdm_rx(**FORMAT), received)
    if len(received.data()) < 0.9 * rounds * PACKETS * PACKET_BYTES:
        raise RuntimeError("GNU Radio's receiver lost more than a tenth of the packets")
    return rounds * len(samples) / seconds


def channel() -> float:
    count, taps = 10_000_000, (gaussian(33) / 33**0.5).tolist()
    model = channels.channel_model(
        noise_voltage=0.1, frequency_offset=1e3 / 1.92e6, epsilon=1 + 20e-6, taps=taps
    )
    source = blocks.vector_source_c(gaussian(2**16), True), blocks.head(gr.sizeof_gr_complex, count)
    return count / cpu_s(*source, model, blocks.null_sink(gr.sizeof_gr_complex))


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # its threads cost less on one core
    print(json.dumps({job.__name__: job() / 1e6 for job in (transmit, receive, channel)}))
