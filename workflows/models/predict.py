"""`pepcast predict`: tables of cleavage, retention time and fragment predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.chemistry.peptides import Y_ION, Peptides
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.tables.peptide_list import PeptideList, read_peptide_list
from pepcast.data.tables.read import TableSource, source_name
from pepcast.data.tables.write import write_table
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import load_models
from pepcast.predict import fragments as fragment_model
from pepcast.predict.cleavage import predict_missed
from pepcast.predict.novelty import warn_of_novelty
from pepcast.predict.retention import own_calibration, predict_retention
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.models.calibrants import read_calibration


def predict_rt(
    peptides: TableSource | Sequence[TableSource],
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    calibrate: TableSource | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict a retention time for each row, in order; blank where there can be none.

    `rt_scale` names the scale: that of the model (iRT, if shipped), or that of `calibrate`.
    """
    resolved = load_settings(settings)
    with file_job(output, [*as_list(peptides), calibrate]):
        model = load_models(models).rt
        listed, usable = _read(as_list(peptides), resolved)
        warn_of_novelty(model.card, listed.peptides.take(usable))
        calibration = own_calibration(model)
        scale_of = model.card.conditions[0].name
        if calibrate is not None:
            calibration = read_calibration(calibrate, model, resolved)
            scale_of = "the calibrants"
        rows = listed.table.reset_index(drop=True)
        table = pd.DataFrame(
            {
                "peptide": rows["peptide"].where(rows["peptide"] != "", rows["text"]),
                "rt_predicted": predict_retention(
                    model, listed.peptides, resolved.predict, calibration
                ).round(4),
                "rt_scale": calibration.scale.replace("unknown", f"that of {scale_of}"),
            }
        )
        return _written(table.assign(rt=rows["rt"]) if rows["rt"].notna().any() else table, output)


def predict_fragments(
    peptides: TableSource | Sequence[TableSource],
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict every b and y ion of each precursor, with a base peak of 1.

    An ion that the model never saw, such as y1 for the shipped one, has `trained` False and an
    intensity of 0.
    """
    resolved = load_settings(settings)
    with file_job(output, as_list(peptides)):
        model = load_models(models).fragment
        listed, usable = _read(as_list(peptides), resolved)
        warn_of_novelty(model.card, listed.peptides.take(usable))
        rows, charges = _precursors(listed.table, usable, resolved.predict.charges)
        ions, offsets = fragment_model.predict_fragments(
            model, listed.peptides, rows, charges, resolved.predict, unseen=True
        )
        owner = ragged.row_of_each(offsets)
        trained = ~np.isnan(ions.intensity)
        columns = {
            "peptide": listed.table["peptide"].array.take(rows[owner]),
            "charge": charges[owner],
            "ion": pd.array(["b", "y"], dtype="str").take((ions.ion == Y_ION).astype(np.intp)),
            "number": ions.number.astype(np.int64),
            "fragment_charge": ions.charge.astype(np.int64),
            "mz": ions.mz.round(6),
            "intensity": np.where(trained, ions.intensity, np.float32(0)).round(5),
            "trained": trained,
        }
        if resolved.predict.losses:
            names = pd.array([loss or "noloss" for loss in LOSSES], dtype="str")
            columns["loss"] = names.take(ions.loss.astype(np.intp))
        return _written(pd.DataFrame(columns, copy=False), output)


def predict_cleavage(
    fasta: Any,
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict for each site of the model's enzyme the probability that it is missed."""
    resolved, paths = load_settings(settings), as_list(fasta)
    with file_job(output, paths):
        model, proteins = load_models(models).cleavage, read_fasta(paths)
        protease, wanted = enzyme(model.card.enzyme or "trypsin"), enzyme(resolved.digest.enzyme)
        if not wanted.has_sites_of(protease) and wanted.name != load_settings().digest.enzyme:
            raise InputError(
                f"The cleavage model knows {protease.name}, not {wanted.name}. Make one with "
                f"`pepcast finetune cleavage ... digest.enzyme={wanted.name}`."
            )
        sites = cleavage_sites(proteins, protease)
        owner = proteins.protein_of(sites)
        siteless = np.bincount(owner, minlength=len(proteins)) == 0
        ledger.skip(paths[0], f"no site of {protease.name}", proteins.accessions[siteless])
        p_missed = predict_missed(model, proteins, sites, resolved.predict)
        table = pd.DataFrame(
            {
                "protein": pd.array(proteins.accessions, dtype="str").take(owner),
                "position": sites - proteins.offsets[owner] + 1,
                "p_missed": p_missed.round(5),
                "missed": p_missed >= model.card.cutoff,
            }
        )
        return _written(table, output)


def _read(sources: list[TableSource], settings: Settings) -> tuple[PeptideList, NDArray[np.bool_]]:
    """Read every row, and mark those that the models can take."""
    if not sources:
        raise InputError("No peptides were given. Name a table with a `peptide` column.")
    parts, usable = [], []
    for source in sources:
        listed = read_peptide_list(source, settings.fixed_modifications, keep_unreadable=True)
        reasons = unusable_reasons(listed.peptides)
        # The reader has reported those that it could not read.
        unreported = np.where(listed.peptides.lengths > 0, reasons, "")
        skip_problems(source_name(source), listed.table["text"], unreported, listed.table.index)
        parts.append(listed)
        usable.append(reasons == "")
    if not any(mask.any() for mask in usable):
        raise InputError(f"{source_name(sources[0])}: the model can take none of these peptides.")
    tables, peptides = zip(*parts, strict=True)
    return PeptideList(pd.concat(tables), Peptides.concat(peptides)), np.concatenate(usable)


def _precursors(
    table: pd.DataFrame, usable: NDArray, defaults: list[int]
) -> tuple[NDArray, NDArray]:
    """Each distinct precursor's row and charge; a peptide with no charge gets the `defaults`."""
    given = table["charge"].to_numpy()
    offsets = ragged.offsets_from_lengths(np.where(given > 0, 1, len(defaults)) * usable)
    rows = ragged.row_of_each(offsets)
    charges = np.where(
        given[rows] > 0, given[rows], np.take(defaults, ragged.position_of_each(offsets))
    )
    codes = pd.factorize(table["peptide"])[0]
    peptide, first_row = codes[rows], np.unique(codes, return_index=True)[1]
    new = ~pd.Index(peptide << 8 | charges).duplicated()
    # One row stands for all charges of a peptide, so that they share the network's work.
    return first_row[peptide[new]], charges[new]


def _written(table: pd.DataFrame, output: StrPath | None) -> pd.DataFrame:
    if output is not None:
        write_table(table, output)
    return table
