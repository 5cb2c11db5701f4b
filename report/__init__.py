"""The HTML report of an output folder, drawn from that folder alone."""
