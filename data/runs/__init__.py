"""Readers of mass spectrometry runs."""
