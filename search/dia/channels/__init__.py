"""The label channels of an elution: their ions, evidence, ratios and tables."""
