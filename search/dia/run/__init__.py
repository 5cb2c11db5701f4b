"""The search of one DIA run."""
