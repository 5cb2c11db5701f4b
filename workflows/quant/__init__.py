"""The jobs that compare conditions."""
