# @package _global_
# Phosphopeptides, with the fragments that have lost H3PO4.
library:
  variable_modifications: [Phospho@STY]
  max_variable_modifications: 2
  # Losses and the ions that tell sites apart need room.
  max_fragments: 20
predict:
  losses: true
