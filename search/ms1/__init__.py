"""Feature detection and MS1-only protein search."""
