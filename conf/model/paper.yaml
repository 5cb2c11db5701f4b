# The published sizes, for GPUs. Those marked "ours" are not given in the papers.
cleavage:
  filters: 256
  kernel: 9
  dilations: [1, 2, 4, 8, 16, 32, 64]
  lstm: 128 # ours
  dense: 512
  dropout: 0.2 # ours
rt:
  filters: 256 # ours
  kernel: 3
  convolutions: 1
  lstm: 128 # ours
  lstm_layers: 1
  lstm_branches: 2
  attention: 128 # ours
  dense: 256
  dropout: 0.1 # ours
fragment:
  filters: 256 # ours
  kernel: 2
  convolutions: 1
  lstm: 128 # ours
  lstm_layers: 1
  lstm_branches: 2
  attention: 49
  dense: 256 # ours
  dropout: 0.1 # ours
# The papers have no such model; these are the sizes of their RT model.
mobility:
  filters: 256
  kernel: 3
  convolutions: 1
  lstm: 128
  lstm_layers: 1
  lstm_branches: 2
  attention: 128
  dense: 256
  dropout: 0.1
# Nor this one; these are the compact sizes.
precursor:
  filters: 48
  charge_filters: 32
  kernel: 3
  convolutions: 2
  dense: 96
  dropout: 0.0
