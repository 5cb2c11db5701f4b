# @package assay
# The peptides to choose for each protein.
peptides_per_protein: 3
# The transitions to choose for each precursor.
transitions: 6
# The labels of the heavy standards; [] for an assay without them.
heavy_labels: [Lys8@K, Arg10@R]
# The charges to choose from. A charge that was identified may be any.
charges: [2, 3]
# The longest peptide; longer ones are hard to synthesise. The shortest is digest.min_length.
max_length: 25
# The lowest precursor m/z.
min_mz: 350.0
# The highest m/z of a precursor or a fragment.
max_mz: 1500.0
# The full width of the precursor's isolation, in m/z.
isolation_width: 1.6
# A neighbour's fragment within this many m/z of a transition shares it.
fragment_tolerance: 0.02
# The minutes for which each target is scheduled; null fits them to the error of the times.
window_minutes: null
