"""`python -m radios.mbs`"""

from radios.cli import run_command
from radios.station_command import station_command

if __name__ == "__main__":
    run_command(
        station_command("mbs", "The macro base station: sends LTE-like OFDM, unaware of the small cells.")
    )
