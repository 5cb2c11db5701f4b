"""The jobs that digest proteins, and build and convert libraries."""
