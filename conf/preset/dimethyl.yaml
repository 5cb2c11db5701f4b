# @package _global_
# Dimethyl labels in three channels: +28, +32 and +36.
fixed_modifications: [Carbamidomethyl@C, Dimethyl@K, Dimethyl@N-term]
library:
  channels: [dimethyl0, dimethyl4, dimethyl8]
