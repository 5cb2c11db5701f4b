"""Library search of DIA runs."""
