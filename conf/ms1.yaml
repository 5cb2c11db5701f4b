# @package ms1
# Mass tolerance of the first search. It must hold the instrument's offset and scatter.
ppm: 10.0
# Search only the peptides that the plain rule gives with no missed cleavage, whatever `digest` says.
fully_cleaved: false
# The most matches that retention time is calibrated on.
calibrants: 2500
# Search again with the additive RT model, for purer calibrants and the trends of the mass error.
second_search: true
# After the additive model: our network, tuned on the run or only calibrated; or additive for none.
rt_model: tuned
# Passes over the calibrants when the network is tuned.
tuning_epochs: 2
# Evidence beside mass and time: signal (intensity, scans, isotopes), charge, detectability, abundance.
evidence: [signal, charge, detectability, abundance]
# Random sets of LightGBM parameters to try; 0 takes a fixed one.
classifier_trials: 0
# likelihood (each peptide weighs by its chance to be seen) or binomial (over 10 quality classes).
protein_score: likelihood
# Add a shuffled copy of each protein as a target, and estimate the false share from their hits.
entrapment: false
