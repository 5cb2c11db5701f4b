# @package psms
# Identifications are accepted up to this q-value. 1 takes all that are not decoys.
max_q: 0.01
# How far a measured peak may lie from a fragment, when spectra are annotated.
fragment_ppm: 25.0
# The same in m/z, if that is wider: 0.4 for ion-trap spectra.
fragment_da: 0.0
