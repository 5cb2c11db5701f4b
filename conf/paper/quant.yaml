# @package quant
# ICan
normalisation: loess
missing: floor
frame_outlier_p: 0.01
peptide_outlier_p: 0.05
combine: sum
test: student
null_fold_change: 1
majority: false
correction: none
frames:
  ppm: 10
  minutes: 2.5
# DirectMS1Quant
ms1:
  normalisation: median
  correction: bh
  assigned_only: false
  confirm: false
  any_run: true
  fold_change: significant_ions
