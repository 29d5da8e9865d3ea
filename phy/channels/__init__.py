"""Channel models, and what radios add to them: filters, noise and impairments."""

from phy.channels.models import Filter, Model, draw_link

__all__ = ["Filter", "Model", "draw_link"]
