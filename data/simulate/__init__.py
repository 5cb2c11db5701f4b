"""A seeded simulator of LC-MS runs, with their truth."""
