"""Are the peptides that an assay chooses the ones that a run sees?

It is designed for the proteins of an E. coli run, without its identifications; no model has seen
E. coli.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from sklearn.metrics import roc_auc_score

import pepcast
from benchmarks.measure import DATA
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.store import load_models
from pepcast.predict.precursors import predict_priors
from pepcast.runtime.settings import load_settings

FULLY_CLEAVED = ["digest.missed_cleavages=0", "digest.max_length=30", "digest.min_probability=0"]
# A protein with fewer identified peptides says little about those that were not.
FEWEST_IDENTIFIED = 3


def labelled_digest(fasta: Path, identified: pd.Series) -> pd.DataFrame:
    table = pepcast.digest_proteins(fasta, settings=FULLY_CLEAVED)
    table = table[~table["proteins"].str.contains(";") & (table["probability"] > 0.05)]
    table = table.assign(seen=table["peptide"].isin(identified))
    return table[table.groupby("proteins")["seen"].transform("sum") >= FEWEST_IDENTIFIED]


def main(count: int) -> None:
    fasta = DATA / "fasta" / "ecoli.fasta.gz"
    run = pd.read_csv(DATA / "identifications" / "ecoli_maxquant_evidence.txt.gz", sep="\t")
    table = labelled_digest(fasta, run["Sequence"])
    peptides = parse_peptides(table["peptide"])
    score = predict_priors(load_models().precursor, peptides, load_settings().predict).detectability
    for name, values in {
        "detectability": score,
        "with cleavage": score * table["probability"],
    }.items():
        print(f"AUC of {name}: {roc_auc_score(table['seen'], values):.3f}")

    proteins = table["proteins"].drop_duplicates().sample(count, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        pepcast.design_assay(fasta, folder, proteins=proteins.tolist())
        chosen = pd.read_csv(Path(folder) / "peptides.tsv", sep="\t")
    table = table[table["proteins"].isin(proteins) & (table["peptide"].str.len() <= 25)]
    likeliest = table.sort_values("probability", ascending=False).groupby("proteins").head(3)
    print(f"Share identified, of the peptides of {count} proteins:")
    print(f"  any fully cleaved one: {table.groupby('proteins')['seen'].mean().mean():.1%}")
    print(f"  the three most surely cleaved: {likeliest['seen'].mean():.1%}")
    print(f"  the assay's {len(chosen)}: {chosen['sequence'].isin(run['Sequence']).mean():.1%}")
    strongest = (
        run.sort_values("Intensity", na_position="first").groupby("Sequence")["Charge"].last()
    )
    charges = chosen["sequence"].map(strongest).dropna()
    print(
        f"Charge is the run's strongest: {(chosen['charge'][charges.index] == charges).mean():.1%}"
    )
    print(f"  always 2+ would be: {(charges == 2).mean():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--proteins", type=int, default=200)
    main(parser.parse_args().proteins)
