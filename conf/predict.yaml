# @package predict
# auto takes a GPU where there is one; or cpu, cuda, cuda:1, mps.
device: auto
# auto takes bfloat16 where the hardware has it; or float32, bfloat16.
precision: auto
# Residues in one batch; null suits the device.
batch_residues: null
# Which of the fragment model's instruments to predict for (see its card); null for its first.
condition: null
# As `condition`, but a model that lacks it, such as a tuned one, takes its first. Presets set this.
preferred_condition: null
# hcd, or cid in an ion trap; null for that of the condition.
activation: null
# The normalised collision energy; null for the condition's usual one. Instruments differ in
# what a number means, so prefer --calibrate. A peptide list's column of this name overrides it.
collision_energy: null
# Also predict fragments that have lost H2O, NH3 or H3PO4.
losses: false
# `predict fragment` uses these for a peptide that has no charge.
charges: [2, 3]
