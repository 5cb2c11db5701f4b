"""`pepcast doctor`: what this machine can run, found by running it."""
