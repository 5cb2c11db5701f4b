"""Protein quantification, normalisation and statistics."""
