"""Precoders: how a small cell shapes its blocks so that macro users do not notice them."""
