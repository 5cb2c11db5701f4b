"""The fragment model: measured spectra and a teacher's predictions, on one scale of energy."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.library import Fragments, Library
from pepcast.models.card import Card
from pepcast.models.store import Model
from pepcast.predict.fragments import ENERGY_UNIT
from pepcast.predict.observed_spectra import Coverage, grid_similarities
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.inputs import TrainingInputs
from pepcast.train.splits import hold_out, three_way
from pepcast.train.training import figures_by_condition, train_from_scratch
from rebuild.analogues import anchor_analogues
from rebuild.shared import (
    DEEP_PHOSPHO,
    STREPTOCOCCUS,
    TEST_SHARE,
    VALIDATION_SHARE,
    Rebuild,
    credited,
)

TEACHER = "teacher/cartographer.parquet"
ORBITRAP = ("rpe1_dda", "rpe1_dia", "dilution_dia", "u2os_dia")
FILES = {name: f"spectra/{name}.tsv.gz" for name in ORBITRAP} | {
    "timstof": "instruments/timstof.msp.gz",
    "qtof": "instruments/streptococcus_swath.tsv.gz",
}
# The first is the default.
CONDITIONS = ["orbitrap_hcd", "ion_trap_cid", *FILES]
CREDIT = (
    f"Spectra from {DEEP_PHOSPHO}, mzLib (LGPL-3.0) and {STREPTOCOCCUS}. Model-labelled spectra "
    "from Cartographer (Searle lab; Apache-2.0), which was trained on ProteomeTools."
)
# The teacher's range of HCD energies, and the energy that the network sees as 0.
LOWEST_ENERGY, HIGHEST_ENERGY, MIDDLE_ENERGY = 20.0, 38.0, 29.0
# Midway between the energies at which the teacher best matches the DDA and the DIA libraries.
DEFAULT_ENERGY = 31.0
# The timsTOF set is small: it is repeated, and more of it is held out, to give a figure.
TIMSTOF_REPEATS, TIMSTOF_TEST_SHARE = 3, 0.15
# So many teacher spectra join each Orbitrap condition, to give it energy and the low ions.
TEACHER_SPECTRA_LENT = 4000
QTOF_REPEATS = 3


@dataclass(frozen=True)
class SharedScale(MeasuredSpectra):
    """Spectra whose energies are all on the teacher's scale."""

    def new_card(self, settings: Settings) -> Card:
        card = super().new_card(settings)
        usual = {condition.name: condition.collision_energies[1] for condition in card.conditions}
        usual["orbitrap_hcd"] = DEFAULT_ENERGY
        for condition in card.conditions:
            condition.activation = "cid" if condition.name == "ion_trap_cid" else "hcd"
            if condition.activation == "hcd":
                own = usual[condition.name]
                condition.collision_energies = [LOWEST_ENERGY, own, HIGHEST_ENERGY]
                condition.energy_offset = (own - MIDDLE_ENERGY) / ENERGY_UNIT
        return card


def build(job: Rebuild) -> Model:
    settings = job.settings(
        epochs=18, batch_size=384, dpmscore=False, **{"model.fragment.dropout": 0.03}
    )
    teacher, is_cid = read_teacher(job.data / TEACHER)
    hcd = teacher.take(~is_cid)
    measured = {name: read_measured(job.data / file, settings) for name, file in FILES.items()}
    energies = {name: equivalent_energy(measured[name], hcd) for name in ORBITRAP}
    # These share too few precursors with the teacher to be matched to it.
    energies["timstof"] = energies["qtof"] = DEFAULT_ENERGY
    print("Energies on the teacher's scale:", energies, flush=True)
    for name, energy in energies.items():
        measured[name].library.precursors["collision_energy"] = energy

    random = np.random.default_rng(settings.seed)
    timstof, qtof = measured["timstof"], measured["qtof"]
    trained_on = np.flatnonzero(~hold_out(timstof.groups, TIMSTOF_TEST_SHARE))
    parts = [
        ("orbitrap_hcd", hcd),
        ("ion_trap_cid", teacher.take(is_cid)),
        # The teacher has neither phosphate nor losses; the default learns them here.
        ("orbitrap_hcd", measured["rpe1_dda"]),
        ("timstof", timstof.take(np.tile(trained_on, TIMSTOF_REPEATS))),
        ("qtof", qtof.take(np.tile(np.arange(len(qtof)), QTOF_REPEATS))),
    ]
    for name in ORBITRAP:
        lent = hcd.take(random.choice(len(hcd), TEACHER_SPECTRA_LENT, replace=False))
        parts += [(name, measured[name]), (name, lent)]
    model = job.stage("fragment", lambda: train_from_scratch(joined(parts), settings, job.logs))
    anchor_analogues(model.network.embedding)

    # The card's figures come from measured spectra alone.
    tests = [("orbitrap_hcd", measured["rpe1_dda"]), *measured.items()]
    test = joined(
        [(name, spectra.take(hold_out(spectra.groups, TEST_SHARE))) for name, spectra in tests]
    )
    figures = figures_by_condition(test, test.compare(model, settings))
    model = replace(model, card=replace(model.card, held_out=figures))
    return credited(model, [*FILES.values(), TEACHER], CREDIT)


def read_measured(path: Path, settings: Settings) -> MeasuredSpectra:
    return MeasuredSpectra.read(TrainingInputs([path], settings, pool=True))


def read_teacher(path: Path) -> tuple[MeasuredSpectra, NDArray[np.bool_]]:
    """The teacher's spectra, and which of them are CID."""
    table = pq.read_table(path)
    precursors = table.select(["peptide", "charge", "collision_energy"]).to_pandas()
    lengths = parse_peptides(precursors["peptide"]).lengths
    bonds = ragged.offsets_from_lengths(lengths - 1)
    series = [pa.concat_arrays(table[name].chunks).flatten() for name in ("b", "b2", "y", "y2")]
    intensity = np.column_stack([values.to_numpy() for values in series])
    bond, column = np.nonzero(intensity)
    ion = np.array([B_ION, B_ION, Y_ION, Y_ION], np.uint8)[column]
    number = (ragged.position_of_each(bonds)[bond] + 1).astype(np.uint8)
    charge = (column % 2 + 1).astype(np.uint8)
    no_mz, no_loss = np.zeros(len(bond)), np.zeros(len(bond), np.uint8)
    peaks = Fragments(
        no_mz, intensity[bond, column].astype(np.float32), ion, number, charge, no_loss
    )
    library = Library(precursors, peaks, np.searchsorted(bond, bonds))
    spectra = MeasuredSpectra.from_libraries({"teacher": library})
    everywhere = Coverage((0.0, np.inf), spectra.coverages[0].lowest)
    return replace(spectra, coverages=[everywhere]), table["activation"].to_numpy() == "CID"


def equivalent_energy(measured: MeasuredSpectra, teacher: MeasuredSpectra) -> float:
    """The teacher's energy at which it best matches the training precursors that both hold."""
    measured = measured.take(three_way(measured.groups, VALIDATION_SHARE, TEST_SHARE) == "train")
    own, taught = (spectra.library.precursors.reset_index() for spectra in (measured, teacher))
    pairs = pd.merge(own[["index", "peptide", "charge"]], taught, on=["peptide", "charge"])
    grid, observed = measured.take(pairs["index_x"].to_numpy()).observed(losses=False)
    _, predicted = teacher.take(pairs["index_y"].to_numpy()).observed(losses=False)
    angle = grid_similarities(grid, observed, predicted)["spectral_angle"]
    candidates = np.arange(LOWEST_ENERGY, HIGHEST_ENERGY + 1)
    fits = [angle[(pairs["collision_energy"] - energy).abs() <= 2].mean() for energy in candidates]
    return float(candidates[np.argmax(fits)])


def joined(parts: list[tuple[str, MeasuredSpectra]]) -> SharedScale:
    """Put each part under its named condition; it keeps the coverage of its own file."""
    libraries = []
    for source, (name, spectra) in enumerate(parts):
        table = spectra.library.precursors[["peptide", "charge", "collision_energy"]]
        table = table.assign(condition=CONDITIONS.index(name), source=source)
        libraries.append(replace(spectra.library, precursors=table))
    coverages = [spectra.coverages[0] for _, spectra in parts]
    return SharedScale(Library.concat(libraries), CONDITIONS, coverages)
