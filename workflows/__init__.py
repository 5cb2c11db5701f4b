"""Jobs: each reads its inputs, calls the parts and writes the results."""
