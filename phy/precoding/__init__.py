"""Precoders: how a small cell shapes its blocks so that macro users do not notice them."""

from phy.precoding.bounded import bounded
from phy.precoding.knowledge import Knowledge, Link, Precoder
from phy.precoding.matrices import block_matrix, subcarrier_matrix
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
