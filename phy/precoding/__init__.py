"""Precoders: how a small cell shapes its blocks so that macro users do not notice them."""

from phy.channels.link import Link, block_matrix, subcarrier_matrix
from phy.precoding.bounded import bounded
from phy.precoding.knowledge import Knowledge, Precoder
from phy.precoding.paper import cia, random_precoder

__all__ = [
    "Knowledge",
    "Link",
    "Precoder",
    "block_matrix",
    "bounded",
    "cia",
    "random_precoder",
    "subcarrier_matrix",
]
