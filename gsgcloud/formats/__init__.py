"""Readers that turn files into spec documents."""
