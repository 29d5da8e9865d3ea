"""The stations as pure signal processors: samples in, samples and measurements out."""
