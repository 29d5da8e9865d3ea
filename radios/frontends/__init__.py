"""Where samples come from and go to: the emulator, a Pluto or a recording."""
