"""LTE's channel coding (TS 36.212) and modulation (TS 36.211). Import the modules that you need."""

__all__ = ["warm_up"]


def warm_up() -> None:
    """Compile the data path's kernels, or load them from disk, so that no half-frame has to wait for it.

    Examples:
        >>> warm_up()
    """
    from phy.coding import information, qam, scrambling, transport_block

    for payload_bits in (16, 6200):  # one code block and two, which use different CRCs
        coded = transport_block.encode(scrambling.gold_sequence(1, payload_bits), 4 * payload_bits)
        transport_block.decode(qam.demodulate(qam.modulate(coded, 2), 10.0, 2), payload_bits)
    information.symbol_information()
