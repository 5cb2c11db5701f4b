# @package _global_
# An assay for a triple quadrupole, at unit resolution.
assay:
  transitions: 4
  max_mz: 1250.0
  isolation_width: 1.0
  fragment_tolerance: 0.5
