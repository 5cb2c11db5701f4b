"""Hydra YAML and its typed schema. Every default stands here once."""
