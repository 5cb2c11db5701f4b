"""Feature detection and the MS1-only search."""
