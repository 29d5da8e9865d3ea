"""Precoders: how a small cell shapes its blocks so that macro users do not notice them."""

from phy.precoding.knowledge import Knowledge, Link, Precoder
from phy.precoding.paper import cia, random_precoder

__all__ = ["Knowledge", "Link", "Precoder", "cia", "random_precoder"]
