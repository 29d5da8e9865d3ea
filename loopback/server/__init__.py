"""The emulated air, served over ZeroMQ to stations and to GNU Radio."""
