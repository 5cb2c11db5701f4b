# @package digest
# trypsin, trypsin/p, lysc, lysc/p, lysn, argc, aspn, gluc, gluc/d, chymotrypsin, pepsin, lysarginase, after:FWY, before:DE, two at once as trypsin+gluc, nonspecific, or none for a FASTA of peptides.
enzyme: trypsin
# learned (a probability for each peptide), hard_cut (the model calls each site), keil or rules.
method: learned
# Learned digestion keeps the peptides that are at least this likely.
min_probability: 0.05
# Keep this many of the likeliest peptides, in place of min_probability; null for no budget.
max_peptides: null
# The most missed cleavages in a peptide. Trypsin's K|P and R|P do not count.
missed_cleavages: 2
# Let one end of a peptide lie anywhere. The other follows the plain rules, or Keil's.
semi_specific: false
# The shortest peptide.
min_length: 7
# The longest peptide.
max_length: 35
# Also digest each protein without its first Met.
clip_methionine: true
# A file of accessions or genes: only these proteins are digested.
protein_list: null
# A table of genes or transcripts with their RPKM: only expressed proteins are digested.
expression: null
# The least mean RPKM (or FPKM, TPM) that counts as expressed.
min_rpkm: 1.0
