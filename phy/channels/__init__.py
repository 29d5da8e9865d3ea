"""Channel models, and what radios add to them: filters, noise and impairments."""

from phy.channels.models import MODELS, Filter, Model, draw_link

__all__ = ["MODELS", "Filter", "Model", "draw_link"]
