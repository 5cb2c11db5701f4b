"""Masses, modifications, peptides and isotopes."""
