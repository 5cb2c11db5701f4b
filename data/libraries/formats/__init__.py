"""Spectral library readers and writers, one file a format."""
