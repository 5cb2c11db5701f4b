"""Identifications: reading them, accepting them, and filtering their spectra."""
