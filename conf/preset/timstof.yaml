# @package _global_
# A timsTOF: its fragmentation, ion mobility, and the usual range of its scans.
library:
  ion_mobility: true
  max_mz: 1700.0
  max_fragment_mz: 1700.0
predict:
  preferred_condition: timstof
