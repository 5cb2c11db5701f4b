# @package digest
method: hard_cut
max_length: 60
clip_methionine: false
