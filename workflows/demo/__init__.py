"""The whole flow on a simulated lab."""
