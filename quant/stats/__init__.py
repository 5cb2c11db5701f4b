"""Normalisation, missing values, tests and corrections."""
