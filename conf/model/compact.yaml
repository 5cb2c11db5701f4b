# The shipped sizes.
cleavage:
  filters: 32
  kernel: 5
  # One residual block of the TCN for each.
  dilations: [1, 2]
  lstm: 16
  dense: 64
  dropout: 0.2
rt:
  filters: 64
  kernel: 3
  convolutions: 3
  # Units in each direction; BiLSTMs on top of each other; such stacks side by side.
  lstm: 64
  lstm_layers: 2
  lstm_branches: 1
  # Width of the attention's queries, keys and values.
  attention: 32
  dense: 256
  dropout: 0.03
fragment:
  filters: 64
  kernel: 2
  convolutions: 3
  lstm: 64
  # Charge and instrument enter before the last layer; the others serve all charges at once.
  lstm_layers: 2
  lstm_branches: 1
  attention: 32
  dense: 192
  dropout: 0.08
mobility:
  filters: 32
  kernel: 3
  convolutions: 2
  lstm: 32
  lstm_layers: 1
  lstm_branches: 1
  attention: 16
  dense: 128
  dropout: 0.0
precursor:
  # The width of the branch for detectability, and of that for charges.
  filters: 48
  charge_filters: 32
  kernel: 3
  convolutions: 2
  dense: 96
  dropout: 0.0
