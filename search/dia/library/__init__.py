"""The library as a search needs it: with fair decoys, and read a window at a time."""
