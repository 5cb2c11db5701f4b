"""The training data and settings of each shipped model."""
