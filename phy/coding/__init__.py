"""LTE's channel coding (TS 36.212) and modulation (TS 36.211)."""
