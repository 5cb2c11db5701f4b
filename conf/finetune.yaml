# @package finetune
epochs: 15
# Large data sets take fewer epochs, to stay near this many steps.
max_steps: 2000
batch_size: 64
# The rate for 3,000 examples or more; fewer take a lower one.
learning_rate: 0.001
# Share of the sequences that is held out, to compare the tuned model with its base.
test_share: 0.15
# Data with a smaller share of phosphopeptides is brought up to it with ones that the base model
# labels, so that the tuned model does not forget them. 0 for none.
replay_share: 0.15
