"""Precoders: how a small cell shapes its blocks so that macro users do not notice them."""

from phy.channels.link import Link, block_matrix, subcarrier_matrix
from phy.precoding.blind import blind
from phy.precoding.bounded import bounded, bounded_in_steps
from phy.precoding.knowledge import Knowledge, Precoder
from phy.precoding.paper import cia, random_precoder
from phy.precoding.scheme import Scheme
from phy.precoding.upkeep import PowerControl, Redesign

__all__ = ["SCHEMES", "Knowledge", "Link", "PowerControl", "Precoder", "Redesign", "Scheme"]
__all__ += ["blind", "block_matrix", "bounded", "cia", "random_precoder", "subcarrier_matrix"]

SCHEMES = {  # by the name that `small.precoder` gives
    "cia": Scheme(cia),
    "bounded": Scheme(bounded_in_steps, chooses_streams=True, upkeep=PowerControl, bounds_leakage=True),
    "blind": Scheme(blind, needs_macro_csi=False, chooses_streams=True, bounds_leakage=True, is_fixed=True),
    "random": Scheme(random_precoder),
}
