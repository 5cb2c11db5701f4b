"""Networks, their input encoding, their files and the shipped weights."""

import os

# oneDNN compiles a kernel for each shape of batch. With a batch for each peptide length, its
# default cache of 1,024 overflows, and half the time goes to compiling again.
os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "8192")
os.environ.setdefault("LRU_CACHE_CAPACITY", "8192")
