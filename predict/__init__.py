"""Batched inference, learned digestion and library building."""
