"""The version of the program, and of the tables and folders that it writes."""

VERSION = "0.3.0"
OUTPUT_FORMAT_VERSION = 3
