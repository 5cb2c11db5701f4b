"""Networks, their input encoding, their files and the shipped weights."""
