"""Predicted libraries: their peptides, precursors and spectra."""
