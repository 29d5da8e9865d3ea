"""The Monte Carlo study: rates over random channels, at block level, with the radios' own precoders."""

from loopback.study.points import Point, point
from loopback.study.runner import Runner
from loopback.study.setting import Setting
from loopback.study.statistics import Estimate

__all__ = ["Estimate", "Point", "Runner", "Setting", "point"]
