"""Atomic writes, output folders, their locks and run.json."""
