"""Spectral libraries: what one holds, and reading and writing it in any format."""
