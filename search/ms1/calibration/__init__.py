"""Calibrate a run's masses, times and mobilities on its own matches."""
