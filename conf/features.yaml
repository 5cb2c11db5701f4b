# @package features
# Tolerance from scan to scan and from isotope to isotope. null measures it in the run: 6 to 25; 20 on a timsTOF.
ppm: null
# The lowest charge of a feature.
min_charge: 1
# The highest charge of a feature.
max_charge: 6
# Scans that a feature must span, at its own FAIMS voltage.
min_scans: 3
# Isotope peaks that a feature must show, the monoisotopic one included.
min_isotopes: 2
# A trace is split where the peaks on both sides are this many times as high as the valley.
valley_depth: 1.4
# In a run with ion mobility, weaker peaks are left out. One ion gives about 50 counts.
min_counts: 150.0
