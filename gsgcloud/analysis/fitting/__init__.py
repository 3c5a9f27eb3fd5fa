"""Estimates a spec from data. docs/fit.md describes the method."""
