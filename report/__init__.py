"""Plots and the HTML report, drawn from an output folder alone."""
