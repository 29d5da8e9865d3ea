"""The first stop of a received sample: onto the macro's clock and frequency, and staying there."""
