"""Feature detection: from MS1 scans to isotope envelopes."""
