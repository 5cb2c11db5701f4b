"""ICan: ion currents in aligned frames, and their statistics."""
