"""Designs, intensities and annotations of an experiment."""
