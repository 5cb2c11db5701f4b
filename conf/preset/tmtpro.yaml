# @package _global_
# TMTpro 16- or 18-plex.
fixed_modifications: [Carbamidomethyl@C, TMTpro@K, TMTpro@N-term]
