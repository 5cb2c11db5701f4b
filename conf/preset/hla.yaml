# @package _global_
# HLA class I peptides: cut anywhere, often singly charged, and not alkylated.
fixed_modifications: []
digest:
  enzyme: nonspecific
  min_length: 8
  max_length: 12
library:
  charges: [1, 2, 3]
  # So short a peptide has few ions.
  min_fragment_number: 2
predict:
  charges: [1, 2, 3]
