"""A 1.4 MHz cell in a recording: what `radios.decode` does, and the reader behind `radios.mbs --play`."""
