# @package train
# The learning rate falls to zero over this many epochs.
epochs: 30
# Stop after this many epochs without a better validation loss.
patience: 10
# The most examples in a step, for each device. Small data sets take smaller steps.
batch_size: 256
# muon or adamw.
optimizer: muon
learning_rate: 0.004
weight_decay: 0.1
# Shares of the sequences (cleavage: proteins) that choose the epoch, and that give the figures.
validation_share: 0.05
test_share: 0.1
# Also cross-validate with this many folds; 0 for none.
folds: 0
# true: the inputs are runs of one setup. false: each has its own gradient or instrument.
pool_inputs: false
# Drop discordant replicate spectra from the fragment model's training set, in fine-tuning too.
dpmscore: true
# The scale of the given times: iRT or minutes. null takes it from the files.
rt_scale: null
# Whom the model's card credits for the training data.
credit: ""
