"""A seeded simulator of LC-MS runs, with their truth.

A `Library` becomes a `Sample`, which an `Acquisition` measures as a `SimulatedRun`.
"""
