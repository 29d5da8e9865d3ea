"""One station as a program: its command line, and the loop that joins it to its radio."""
