defaults:
  - digest
  - library
  - assay
  - psms
  - train
  - finetune
  - trainer
  - predict
  - dia
  - features
  - ms1
  - quant
  - model: compact
  - executor: local
  - _self_
  - method: default

# Seeds every random choice: splits, decoys, weights.
seed: 0
# The most CPU threads of a job; null takes OMP_NUM_THREADS, or else every core that it may use.
threads: null
# Put on residues that an input leaves bare, and on every digested peptide. [] for none.
fixed_modifications: [Carbamidomethyl@C]
