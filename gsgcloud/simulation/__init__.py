"""Generators: prepare once, then sample any block of any realization."""
