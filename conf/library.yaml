# @package library
# Every peptide's charges, unless its list gives one. []: those that are likely for it; in a search, 2 to 4.
charges: []
# The lowest precursor m/z.
min_mz: 300.0
# The highest precursor m/z.
max_mz: 1800.0
# Such as [Oxidation@M,Acetyl@Protein_N-term,Phospho@STY]. One replaces a fixed one on its site.
variable_modifications: []
# The most variable modifications on one peptide.
max_variable_modifications: 2
# Add a heavy partner of each peptide, such as [Lys8@K,Arg10@R].
heavy_labels: []
# Every channel: light, dimethyl0/2/4/6/8, mtraq0/4/8, silac_medium, silac_heavy, or labels such as Lys4@K+Arg6@R.
channels: []
# Give each precursor an ion mobility, 1/K0. null does so in a native library, and for a timsTOF.
ion_mobility: null
# A precursor with fewer fragments is left out.
min_fragments: 3
# Keep this many of a precursor's most intense fragments.
max_fragments: 12
# The lowest fragment m/z.
min_fragment_mz: 200.0
# The highest fragment m/z.
max_fragment_mz: 1800.0
# The lowest ion: 3 leaves out b1, b2, y1 and y2.
min_fragment_number: 3
# Add a predicted decoy for each target; null does as the format's program wishes.
decoys: null
# Add targets that cannot be in the sample, named ENTRAP_: `shuffled`, or a foreign FASTA file.
entrapment: null
# Add the usual contaminants, named Cont_, to a FASTA's proteins; null does so in a search only.
contaminants: null
# Add the 11 iRT standard peptides, for samples that are spiked with them.
irt_standards: false
# Modified peptides in a shard, the unit of work that is saved for a restart.
shard_size: 5000
# Predict shards on these devices at once, such as [cuda:0,cuda:1]; [] uses predict.device.
devices: []
