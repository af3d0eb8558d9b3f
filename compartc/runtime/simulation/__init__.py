"""Whole runs: from a model and options to a Dataset, here or on a cluster."""
