"""Are the peptides that an assay chooses the ones that a run sees?

`fit` prints the weights in predict/assay/detectability.py, from human data. `test` designs an
assay for the proteins of an E. coli run, without its identifications; no model has seen E. coli.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import pepcast
from benchmarks.measure import DATA
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.predict.assay.detectability import detectability, sequence_features

FULLY_CLEAVED = ["digest.missed_cleavages=0", "digest.max_length=30", "digest.min_probability=0"]
# A protein with fewer identified peptides says little about those that were not.
FEWEST_IDENTIFIED = 3


def labelled_digest(fasta: Path, identified: pd.Series) -> pd.DataFrame:
    table = pepcast.digest_proteins(fasta, settings=FULLY_CLEAVED)
    table = table[~table["proteins"].str.contains(";") & (table["probability"] > 0.05)]
    table = table.assign(seen=table["peptide"].isin(identified))
    return table[table.groupby("proteins")["seen"].transform("sum") >= FEWEST_IDENTIFIED]


def fit() -> None:
    identified = pd.read_csv(DATA / "identifications" / "pan_human_peptides.tsv.gz", sep="\t")
    table = labelled_digest(DATA / "fasta" / "human_partial.fasta.gz", identified["peptide"])
    # The cleavage model's part is fitted too, so that the rest does not learn it again.
    features = sequence_features(parse_peptides(table["peptide"]))
    features = np.column_stack([features, np.log(table["probability"])])
    model = LogisticRegression(max_iter=1000).fit(features, table["seen"])
    print(f"{len(table):,} peptides of {table['proteins'].nunique():,} proteins")
    print(f"_INTERCEPT = {model.intercept_[0]:.2f}")
    print(f"_WEIGHTS = {model.coef_[0, :-1].round(2).tolist()}")


def test(count: int) -> None:
    fasta = DATA / "fasta" / "ecoli.fasta.gz"
    run = pd.read_csv(DATA / "identifications" / "ecoli_maxquant_evidence.txt.gz", sep="\t")
    table = labelled_digest(fasta, run["Sequence"])
    score = detectability(parse_peptides(table["peptide"]))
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
    parser.add_argument("what", choices=["fit", "test"])
    parser.add_argument("--proteins", type=int, default=200)
    arguments = parser.parse_args()
    if arguments.what == "fit":
        fit()
    else:
        test(arguments.proteins)
