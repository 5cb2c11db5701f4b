"""What CsoDIAq does with its hits, on request: inclusion lists."""

from pathlib import Path

from pepcast.conf.schema import Settings
from pepcast.data.tables.write import write_table
from pepcast.search.dia.experiment.results import Results
from pepcast.search.dia.experiment.targets import choose_targets, inclusion_list


def write_targets(folder: Path, results: Results, settings: Settings) -> None:
    peptides = results.best_accepted("peptide")
    if settings.dia.targets.per_protein is not None:
        proteins = results.best_accepted("protein")["proteins"]
        peptides = peptides[peptides["protein_group"].isin(proteins)]
    targets = choose_targets(peptides, settings.dia.targets)
    write_table(targets, folder / "targets.tsv")
    for voltage, part in targets.groupby("faims"):
        name = f"inclusion_cv{voltage:g}.tsv" if voltage else "inclusion.tsv"
        write_table(inclusion_list(part), folder / name)
