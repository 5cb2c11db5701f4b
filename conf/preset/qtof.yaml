# @package _global_
# A TripleTOF or a like Q-TOF: its fragmentation, and tolerances wide enough for its mass errors.
predict:
  preferred_condition: qtof
dia:
  ppm: 50.0
psms:
  fragment_ppm: 50.0
ms1:
  ppm: 25.0
quant:
  frames:
    ppm: 30.0
