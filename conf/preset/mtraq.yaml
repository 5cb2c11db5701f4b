# @package _global_
# mTRAQ labels in three channels: +140, +144 and +148.
fixed_modifications: [Carbamidomethyl@C, mTRAQ@K, mTRAQ@N-term]
library:
  channels: [mtraq0, mtraq4, mtraq8]
