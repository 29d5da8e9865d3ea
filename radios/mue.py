"""`python -m radios.mue`"""

from radios.cli import importing, run_command

if __name__ == "__main__":
    with importing():
        from radios.app.station_command import station_command
    run_command(station_command("mue"))
