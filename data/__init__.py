"""Peptides, masses, proteins and spectra as arrays, with their readers and writers."""
