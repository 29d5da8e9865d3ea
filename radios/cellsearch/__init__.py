"""What `radios.scan` does: which stretches of a stream it searches, how, and what it then says."""
