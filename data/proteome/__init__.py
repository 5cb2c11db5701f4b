"""Proteins and FASTA files; enzymes, digestion and decoys."""
