"""Channel state information (CSI): from pilots and soundings to taps and their uncertainty."""
