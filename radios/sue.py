"""`python -m radios.sue`"""

from radios.cli import run_command
from radios.station_command import station_command

if __name__ == "__main__":
    run_command(
        station_command(
            "sue", "A small-cell user: learns the precoded channel, and measures its SINR and rate."
        )
    )
