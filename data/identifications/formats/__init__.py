"""Readers of search engines' results, one file a format."""
