# @package quant

# Of a table's intensities: linear, log2, log10, ln, or auto (linear, but refused if they look like logarithms).
intensity_scale: auto
# An ion in several fractions of a sample: sum (they share it out), mean (gas-phase fractions that overlap), or auto (the steadier).
fractions: auto
# Replicates that share less of their strong ions are refused as fractions; 0 for no check.
min_shared_ions: 0.5
# A protein is quantified only with this many unique peptides, over all runs.
min_peptides: 1
# Makes runs comparable: mode, auto (mode, but refused if most proteins may have changed), replicates (only within each condition), runs (one factor for all channels of a run, as pulsed SILAC needs), loess, quantile, upper_quantile, median, maximum, total or none.
normalisation: auto
# Missing intensities: limit (filled only where a condition lacks the protein), ignore, minimum, floor.
missing: limit
# The intensity that missing=floor fills in.
floor: 1000
# Grubbs' test drops a frame whose ratio stands out in its peptide at this p; 0 for no test.
frame_outlier_p: 0
# Grubbs' test drops a peptide whose ratio stands out in its protein at this p; 0 for no test.
peptide_outlier_p: 0
# Peptides to protein: fit, maxlfq, sum, top3, mean_ratio, variance_weighted, regression, ibaq; from PSMs: spectral_count, nsaf, empai, ms2_tic.
combine: fit
# moderated (one model of all conditions, whose variances borrow from similar proteins) or student (only the compared conditions).
test: moderated
# The test asks whether a change is larger than this; 1 is the usual test of no change.
null_fold_change: 1.1
# A protein is not called unless most of its ions show at least half of its change (ican and dia).
majority: true
# For many tests: weighted_bh (Benjamini-Hochberg, favouring proteins with several ions), bh, holm, sequential_fisher or none.
correction: weighted_bh
# A protein is significant at this q_value or below,
alpha: 0.05
# and, in `quant ican` and `quant dia`, at this fold change or above.
min_fold_change: 1.3
# `quant dia` uses precursors and proteins identified at this FDR; null is the dia.fdr of the search (the lowest, of several), or 0.01 for a report.
dia_fdr: null
# `quant dia` tests a modified site on the runs that localise it with this probability.
site_probability: 0.75
# Write msstats.csv, which takes about 80 bytes for each ion and sample.
write_msstats: true

# What `quant ican` integrates in each run.
frames:
  # Full width in m/z, around the run's own mass offset; null is 10, or 30 for a timsTOF.
  ppm: null
  # Full width in time; null fits it to the peaks and to the alignment's error.
  minutes: null

# `quant ms1`
ms1:
  # As quant.normalisation.
  normalisation: ${quant.normalisation}
  # As quant.missing.
  missing: minimum
  # As quant.correction.
  correction: ${quant.correction}
  # Proteins identified at this FDR are quantified:
  protein_fdr: 0.05
  # in any one run, which lets in more false ones with every run, or else in all runs combined.
  any_run: false
  # A match counts only for the protein that won its feature in the search, not for rivals.
  assigned_only: true
  # A peptide ion that is missing in a larger share of the compared runs is dropped.
  max_missing: 0.5
  # A peptide ion is significant below this p,
  peptide_p: 0.05
  # and beyond this many standard deviations of the other ions' log fold changes.
  background_sds: 3
  # Also demand that the protein's own intensity changes beyond its spread among replicates.
  confirm: true
  # From all_ions, as in the protein matrix, or the median of the significant_ions.
  fold_change: all_ions
