"""Targeted assays: the peptides, transitions and schedule for a list of proteins."""
