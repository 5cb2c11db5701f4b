"""Plant wrong and chimeric spectra among real replicates, and count what dpMScore removes."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.measure import DATA
from pepcast.data import ragged
from pepcast.data.identifications.dpmscore import MIN_SPECTRA, judge_spectra, replicate_groups
from pepcast.data.identifications.ions import ion_keys
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.library import Library
from pepcast.runtime.settings import load_settings


def planted(psms: Library, foreign_share: float, seed: int) -> Library:
    """One more spectrum for each precursor with replicates, part of it another peptide's.

    The donor has the same length and charge, and its intensities fall on the same ions. A real
    contaminant seldom matches so many, so this is harder to spot by the ions alone.
    """
    table, rng = psms.precursors, np.random.default_rng(seed)
    group = replicate_groups(table)
    shuffled = table.assign(group=group, length=psms.peptides.lengths).iloc[
        rng.permutation(len(table))
    ]
    hosts = shuffled[np.bincount(group)[shuffled["group"]] >= MIN_SPECTRA].drop_duplicates("group")
    hosts = hosts.assign(row=hosts.index)
    donors = hosts.groupby(["length", "charge"])["row"].transform(lambda rows: np.roll(rows, 1))
    paired = donors != hosts["row"]
    own, foreign = psms.take(hosts["row"][paired]), psms.take(donors[paired])
    both = Library.concat([own, foreign])
    owner, intensity = ragged.row_of_each(both.offsets), both.fragments.intensity
    share = np.where(owner < len(own), 1 - foreign_share, foreign_share)
    keys, first, ion = np.unique(
        ion_keys(both.fragments, owner % len(own)), return_index=True, return_inverse=True
    )
    mixed = np.bincount(ion, share * intensity / np.bincount(owner, intensity)[owner])
    fragments = replace(both.fragments.take(first), intensity=mixed.astype(np.float32))
    offsets = ragged.offsets_from_lengths(np.bincount(keys >> 32))
    return Library(own.precursors, fragments, offsets).keep_fragments(mixed > 0)


def removed_shares(psms: Library, foreign_share: float, seed: int) -> tuple[float, float, int]:
    """The shares of planted and of scored real spectra that go, and how many were planted."""
    extra = planted(psms, foreign_share, seed)
    keep, scores = judge_spectra(Library.concat([psms, extra]))
    real = keep[: len(psms)][~np.isnan(scores[: len(psms)])]
    return 1 - keep[len(psms) :].mean(), 1 - real.mean(), len(extra)


def main() -> None:
    path = sys.argv[1] if sys.argv[1:] else DATA / "replicates" / "velos_hcd40.msp.gz"
    psms = read_identifications(path, load_settings())
    keep, scores = judge_spectra(psms)
    print(f"{len(psms):,} spectra; {(~np.isnan(scores)).sum():,} scored; {(~keep).sum():,} removed")
    print("foreign share\tplanted\tplanted removed\treal removed")
    for share in (1.0, 0.75, 0.5, 0.25):
        wrong, real, count = removed_shares(psms, share, seed=0)
        print(f"{share:.0%}\t{count}\t{wrong:.1%}\t{real:.1%}")


if __name__ == "__main__":
    main()
