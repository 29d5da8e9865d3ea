"""`python -m radios.mue`"""

from radios.cli import run_command
from radios.station_command import station_command

if __name__ == "__main__":
    run_command(
        station_command("mue", "A macro user: measures its SINR with the small cells sending and quiet.")
    )
