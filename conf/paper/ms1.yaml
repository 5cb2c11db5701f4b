# @package ms1
ppm: 8.0
fully_cleaved: true
second_search: false
evidence: [signal]
classifier_trials: 25
protein_score: binomial
rt_model: tuned
quick_rt: false
