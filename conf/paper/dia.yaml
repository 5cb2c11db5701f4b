# @package dia
scoring: spectrum
spectrum_score: macc
fragments: 10
mass_correction: histogram
compete: false
plus_one: false
shared_peptides: true
match_between_runs: false
calibrate_energy: false
tune: false
