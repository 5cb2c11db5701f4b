"""Rebuild the shipped weights from public data: `python scripts/rebuild_models.py DATA [KIND...]`.

DATA holds the files that docs/methods/models.md lists. It takes about 90 minutes on one core.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import pepcast

WEIGHTS = Path(__file__).parents[1] / "models" / "weights"
# The first of each is the model's default condition.
SPECTRA = ("rpe1_dda", "rpe1_dia", "dilution_dia", "u2os_dia")
TIMES = ("pan_human", "rpe1_phospho", "proteometools")

DEEP_PHOSPHO = "DeepPhospho (Lou et al., Nat. Commun. 2021; MIT)"
PAN_HUMAN = "the Pan-Human library (Rosenberger et al., 2014)"
CREDITS = {
    "fragment": f"Spectra from {DEEP_PHOSPHO}.",
    "rt": f"Times from {PAN_HUMAN} by way of DeepLC (Apache-2.0), {DEEP_PHOSPHO}, and "
    "ProteomeTools by way of dlomix (MIT).",
    "cleavage": f"Peptides from {PAN_HUMAN} by way of DeepDIA (BSD-3-Clause), DeepLC "
    f"(Apache-2.0) and {DEEP_PHOSPHO}; proteins from UniProt (CC BY 4.0).",
}
SETTINGS = {
    "fragment": {"epochs": 28},
    "rt": {"epochs": 44, "batch_size": 512},
    "cleavage": {"epochs": 14, "batch_size": 512, "test_share": 0.1, "validation_share": 0.1},
}


def inputs(kind: str, data: Path, scratch: Path) -> list[Path]:
    spectra = [data / "spectra" / f"{name}.tsv.gz" for name in SPECTRA]
    if kind == "fragment":
        return spectra
    if kind == "cleavage":
        # Only sequences count here. rt/yeast is left out, as it is a LysC digest.
        human = data / "identifications" / "pan_human_peptides.tsv.gz"
        return [human, data / "rt" / "hilic.tsv.gz", spectra[2]]
    # The Pan-Human times are iRT times 60.
    pan_human = pd.read_csv(data / "rt" / "pan_human.tsv.gz", sep="\t")
    pan_human.assign(rt=pan_human["rt"] / 60).to_csv(scratch / "pan_human.csv", index=False)
    others = [data / "rt" / f"{name}.tsv.gz" for name in TIMES[1:]]
    return [scratch / "pan_human.csv", *others, *spectra[2:]]


def rebuild(kind: str, data: Path, scratch: Path) -> None:
    proteomes = [data / "fasta" / f"{name}.fasta.gz" for name in ("human_partial", "yeast")]
    shared = {"patience": 100, "test_share": 0.04, "validation_share": 0.02, "rt_scale": "iRT"}
    summary = pepcast.train_model(
        kind,
        inputs(kind, data, scratch),
        scratch / "models",
        fasta=proteomes if kind == "cleavage" else None,
        settings={"train": {**shared, **SETTINGS[kind], "credit": CREDITS[kind]}},
    )
    print(*summary["headline"], sep="\n")
    for path in (scratch / "models").glob(f"{kind}.*"):
        shutil.copy(path, WEIGHTS)


if __name__ == "__main__":
    for wanted in sys.argv[2:] or SETTINGS:
        with tempfile.TemporaryDirectory() as folder:
            rebuild(wanted, Path(sys.argv[1]), Path(folder))
