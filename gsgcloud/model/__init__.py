"""The spec and its parts: immutable values, and their formulas."""
