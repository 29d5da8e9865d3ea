"""A station for the emulator's tests: URI NAME [KEY FILE]. It sends a carrier, and prints what befalls it."""

import sys

import numpy as np

from radios.errors import BadInputError, RunFailedError
from radios.frontends.emulator import EmulatorFrontEnd
from radios.scenario import load_scenario

if __name__ == "__main__":
    uri, name, *key = sys.argv[1:]
    try:
        radio = EmulatorFrontEnd(uri, name, load_scenario("bench"), curve_key=key[0] if key else None)
        chunks = 0
        while (chunk := radio.receive()) is not None:
            chunks += 1
            if chunks == 5:
                print("running", flush=True)
            if chunk.after_gap:  # which may be the fifth too
                print("gap", flush=True)
            radio.send(np.ones_like(chunk.samples))
        radio.close()
        print("ended")
    except (BadInputError, RunFailedError) as error:
        sys.exit(str(error))
