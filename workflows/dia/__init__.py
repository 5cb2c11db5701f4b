"""The DIA search of an experiment."""
