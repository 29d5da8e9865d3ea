"""The scenario: every setting of a run, read from TOML and checked before anything starts."""

from radios.scenario.load import CONFIG_FOLDER, load_scenario
from radios.scenario.model import Scenario

__all__ = ["CONFIG_FOLDER", "Scenario", "load_scenario"]
