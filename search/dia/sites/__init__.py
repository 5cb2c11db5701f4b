"""Which residues carry the variable modifications of a hit, and how surely."""
