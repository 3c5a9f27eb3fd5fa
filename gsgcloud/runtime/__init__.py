"""Clusters, chunking, task submission and resuming."""
