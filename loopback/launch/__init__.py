"""A whole network as processes: started, watched, ended and reported on."""
