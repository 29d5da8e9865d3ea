"""`python -m radios.sbs`"""

from radios.cli import run_command
from radios.station_command import station_command

if __name__ == "__main__":
    run_command(
        station_command("sbs", "A small base station: overhears the macro cell, and precodes around it.")
    )
