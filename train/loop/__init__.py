"""The training loop that every model shares: batches, optimiser and checkpoints."""
