"""From the hits of each run to the results of a whole experiment."""
