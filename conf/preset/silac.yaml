# @package _global_
# SILAC in two channels: light, and K+8 with R+10.
library:
  heavy_labels: [Lys8@K, Arg10@R]
