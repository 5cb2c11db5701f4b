"""`pepcast predict`: a table of each model's predictions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ion_mobility_of
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.tables.peptide_list import PeptideList, read_peptide_list
from pepcast.data.tables.read import TableSource, source_name
from pepcast.data.tables.write import write_table
from pepcast.models.encoding import MAX_CHARGE, unusable_reasons
from pepcast.models.store import Model, load_models
from pepcast.predict import fragments as fragment_model
from pepcast.predict.calibration import Calibration
from pepcast.predict.cleavage import predict_missed
from pepcast.predict.fragment_table import fragment_table
from pepcast.predict.mobility import predict_ccs
from pepcast.predict.novelty import warn_of_novelty
from pepcast.predict.precursors import predict_priors
from pepcast.predict.retention import own_calibration, predict_retention
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.models.calibrants import read_calibrants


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
    with _prediction("rt", peptides, output, models, calibrate, settings) as job:
        model, listed, _, fitted, resolved = job
        calibration = fitted.rt or own_calibration(model)
        scale_of = "the calibrants" if fitted else model.card.conditions[0].name
        rows = listed.table.reset_index(drop=True)
        table = pd.DataFrame(
            {
                "peptide": _names(rows),
                "rt_predicted": predict_retention(
                    model, listed.peptides, resolved.predict, calibration
                ).round(4),
                "rt_scale": calibration.scale.replace("unknown", f"that of {scale_of}"),
            }
        )
        return _written(table.assign(rt=rows["rt"]) if rows["rt"].notna().any() else table, output)


def predict_mobility(
    peptides: TableSource | Sequence[TableSource],
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    calibrate: TableSource | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict `ccs` in Å² and `ion_mobility`, 1/K0, for each row; blank where there can be none.

    `calibrate` holds precursors with measured mobilities, whose scale the predictions take.
    """
    with _prediction("mobility", peptides, output, models, calibrate, settings) as job:
        model, listed, usable, fitted, resolved = job
        rows = listed.table.reset_index(drop=True)
        charges = np.array(rows["charge"])
        if (uncharged := charges == 0).any():
            bare, precursor = listed.peptides.take(uncharged), load_models(models).precursor
            shares = predict_priors(precursor, bare, resolved.predict).shares
            choices = np.array(resolved.predict.charges)
            likeliest = shares[:, np.minimum(choices, MAX_CHARGE) - 1].argmax(axis=1)
            charges[uncharged] = choices[likeliest]
        if count := (usable & uncharged).sum():
            ledger.warn(
                f"{count:,} peptides have no charge, and are predicted at the likeliest of "
                "predict.charges. Add a column `charge`."
            )
        ccs = predict_ccs(model, listed.peptides, np.arange(len(rows)), charges, resolved.predict)
        if fitted.mobility is not None:
            ccs = fitted.mobility(ccs, charges)
        ion_mobility = ion_mobility_of(ccs, mass_to_mz(listed.peptides.masses(), charges), charges)
        columns = {"charge": charges, "ccs": ccs.round(3), "ion_mobility": ion_mobility.round(5)}
        return _written(pd.DataFrame({"peptide": _names(rows), **columns}), output)


def predict_fragments(
    peptides: TableSource | Sequence[TableSource],
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    calibrate: TableSource | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict every b and y ion of each precursor, with a base peak of 1.

    `calibrate` holds measured spectra, which pick the collision energy. A column
    `collision_energy` sets that of its row. An ion that the model never saw has `trained` False
    and an intensity of 0.
    """
    with _prediction("fragment", peptides, output, models, calibrate, settings) as job:
        model, listed, usable, fitted, resolved = job
        rows, charges, stated = _precursors(listed.table, usable, resolved.predict.charges)
        ions, offsets = fragment_model.predict_fragments(
            model,
            listed.peptides,
            rows,
            charges,
            resolved.predict,
            unseen=True,
            energies=fitted.row_energies(stated),
        )
        names, losses = listed.table["peptide"].array.take(rows), resolved.predict.losses
        table = fragment_table(names, charges, ions, offsets, losses=losses, energies=stated)
        return _written(table, output)


def predict_precursors(
    peptides: TableSource | Sequence[TableSource],
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict each peptide's `detectability`, and the `share` of its signal at charges 1 to 6."""
    with _prediction("precursor", peptides, output, models, None, settings) as job:
        model, listed, usable, _, resolved = job
        names = listed.table["peptide"]
        distinct = usable & ~names.duplicated().to_numpy()
        priors = predict_priors(model, listed.peptides.take(distinct), resolved.predict)
        return _written(priors.table(names[distinct]), output)


def predict_cleavage(
    fasta: Any,
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Predict for each site of the model's enzyme the probability that it is missed."""
    resolved, paths = load_settings(settings), as_list(fasta)
    with file_job(output, paths, command="predict cleavage", settings=resolved):
        networks, proteins = load_models(models), read_fasta(paths)
        wanted = enzyme(resolved.digest.enzyme)
        # At the default enzyme, a folder's own model is meant, whichever enzyme it knows.
        is_default = wanted.name == load_settings().digest.enzyme
        model = networks.cleavage if is_default else networks.cleavage_for(wanted)
        if model is None:
            raise InputError(
                f"No cleavage model knows {wanted.name}. Make one with "
                f"`pepcast finetune cleavage ... digest.enzyme={wanted.name}`."
            )
        protease = enzyme(model.card.enzyme or "trypsin")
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


@contextmanager
def _prediction(
    kind: str,
    peptides: TableSource | Sequence[TableSource],
    output: StrPath | None,
    models: StrPath | None,
    calibrate: TableSource | None,
    settings: SettingsLike,
) -> Iterator[tuple[Model, PeptideList, NDArray[np.bool_], Calibration, Settings]]:
    """Yield the model, the rows, which of them are usable, the calibration and its settings."""
    resolved, sources = load_settings(settings), as_list(peptides)
    with file_job(output, [*sources, calibrate], command=f"predict {kind}", settings=resolved):
        networks = load_models(models)
        model = getattr(networks, kind)
        listed, usable = _read(sources, resolved)
        warn_of_novelty(model.card, listed.peptides.take(usable))
        calibration = read_calibrants(calibrate, networks, resolved, [kind])
        for sentence in calibration.headline():
            ledger.log.info("%s", sentence)
        yield model, listed, usable, calibration, calibration.applied_to(resolved)


def _names(rows: pd.DataFrame) -> pd.Series:
    return rows["peptide"].where(rows["peptide"] != "", rows["text"])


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
) -> tuple[NDArray, NDArray, NDArray]:
    """Each distinct row, charge and energy; a peptide with no charge gets the `defaults`."""
    given = table["charge"].to_numpy()
    offsets = ragged.offsets_from_lengths(np.where(given > 0, 1, len(defaults)) * usable)
    rows = ragged.row_of_each(offsets)
    charges = np.where(
        given[rows] > 0, given[rows], np.take(defaults, ragged.position_of_each(offsets))
    )
    codes = pd.factorize(table["peptide"])[0]
    peptide, first_row = codes[rows], np.unique(codes, return_index=True)[1]
    energies = table["collision_energy"].to_numpy()[rows]
    keys = pd.DataFrame({"precursor": peptide << 8 | charges, "energy": energies})
    new = ~keys.duplicated().to_numpy()
    # One row stands for all charges of a peptide, so that they share the network's work.
    return first_row[peptide[new]], charges[new], energies[new]


def _written(table: pd.DataFrame, output: StrPath | None) -> pd.DataFrame:
    if output is not None:
        write_table(table, output)
    return table
