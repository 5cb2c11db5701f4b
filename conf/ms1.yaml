# @package ms1
# Mass tolerance of the first search. It must hold the instrument's offset and scatter.
ppm: 10.0
# Search only the peptides that the plain rule gives with no missed cleavage, whatever `digest` says.
fully_cleaved: false
# Ask the cleavage network for a sample of the sites, and a quick fit to its answers for the rest.
quick_digest: true
# The most matches that retention time is calibrated on.
calibrants: 2500
# Search again with the additive RT model, and learn the trends of the mass error and each residue's effect on time.
second_search: true
# After the additive model: our network, calibrated or also tuned on the run; or additive for none.
rt_model: calibrated
# Ask the RT network for a sample and for the best proteins' peptides, and a quick fit to its answers for the rest.
quick_rt: true
# Passes over the calibrants when the network is tuned.
tuning_epochs: 2
# Evidence beside mass and time: signal (intensity, scans, isotopes), charge, detectability, abundance, mobility.
evidence: [signal, charge, detectability, abundance, mobility]
# Random sets of LightGBM parameters to try; 0 takes a fixed one.
classifier_trials: 0
# likelihood (each peptide weighs by its chance to be seen) or binomial (over 10 quality classes).
protein_score: likelihood
# Add a shuffled copy of each protein as a target, and estimate the false share from their hits.
entrapment: false
