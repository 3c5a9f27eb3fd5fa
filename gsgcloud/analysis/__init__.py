"""Reductions over an ensemble."""
