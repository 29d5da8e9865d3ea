"""What stands in for the air: the emulator, the virtual Pluto, the launcher and the study."""
