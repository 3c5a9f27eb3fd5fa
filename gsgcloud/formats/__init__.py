"""Readers that turn files into spec documents, and writers of other programs' files."""
