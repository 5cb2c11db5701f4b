# @package _global_
# TMT 6-, 10- or 11-plex.
fixed_modifications: [Carbamidomethyl@C, TMT6plex@K, TMT6plex@N-term]
