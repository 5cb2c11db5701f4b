"""The DIA and MS1-only searches, and what they share."""
