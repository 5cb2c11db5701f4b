# @package dia
# A precursor, peptide or protein is accepted up to this q-value, in its run and over all runs.
fdr: 0.01
# chromatogram (SWATH), spectrum (scan by scan), or auto: spectrum for direct infusion only.
scoring: auto
# In spectrum scoring: learned (a cross-fitted classifier) or macc (CsoDIAq's).
spectrum_score: learned
# How many of a precursor's most intense library fragments are searched.
fragments: 12
# Fewest matched peaks in a spectrum; in chromatogram scoring, in three scans in a row.
min_matches: 3
# Mass tolerance before correction. Correction only narrows it.
ppm: 30.0
# fitted (by time and m/z), histogram or deviation (CsoDIAq's two ways), or none.
mass_correction: fitted
# The tolerance in standard deviations, for mass_correction=deviation.
deviations: 2.0
# Most spectra in one pool, in spectrum scoring; null for all of a window. Only memory changes.
max_pool: null
# Of precursors that match the same peaks, keep the best.
compete: true
# Count one more decoy than was seen, so that a short list cannot claim too low an FDR.
plus_one: true
# Let a peptide of several protein groups count towards their scores.
shared_peptides: false
# A protein group is accepted only with this many unique peptides, over all runs.
min_peptides: 1
# A protein's intensity from its precursors': maxlfq or sum.
protein_intensity: maxlfq
# Decoy spectra for a library with none: predicted, borrowed (from the target), or auto.
decoys: auto
# Check the FDR with absent peptides: shuffled, or the path of a foreign FASTA.
entrapment: null
# For several runs: search each again for what the experiment found, at its measured time.
match_between_runs: true
# With --library: a FASTA file, which gives the proteins' descriptions, coverage and modified sites.
proteins: null
# With --fasta: find the collision energy that fits the hits among the likeliest precursors.
calibrate_energy: true
# With --fasta: fine-tune on those hits too, where held-out ones show that it pays.
tune: true
# Fewest confident peptides to tune on. Each of two models learns from half of them.
min_tuning_peptides: 400
targets:
  # Write inclusion lists for targeted re-analysis, one for each FAIMS voltage.
  write: false
  # Take this many of each protein's most intense unique peptides; null for all peptides.
  per_protein: null
  # List each target's SILAC partner (K+8, R+10) too.
  heavy: false
  # Targets within a bin of this width in m/z share one entry.
  bin_width: 1.5
silac:
  # Write heavy-to-light ratios (K+8, R+10) from y ions.
  write: false
  # Fewest y ions seen both light and heavy. One must be among the three strongest.
  min_pairs: 1
  # How the ions' ratios are combined: median or mean.
  average: median
