"""How many of other labs' hits a library holds, with the model's charges and with 2 to 4.

A library is listed for their peptides, without charges. The precursor model has seen none of them.
"""

import numpy as np
import pandas as pd

from benchmarks.measure import DATA
from benchmarks.models_accuracy import OTHER_LABS
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.identifications.read import read_identifications
from pepcast.models.store import load_models
from pepcast.predict.library.plan import LibraryPlan
from pepcast.runtime.settings import load_settings
from pepcast.train.splits import short_keys
from pepcast.workflows.library.inputs import read_pool


def main() -> None:
    models, defaults = load_models(), load_settings()
    for name in OTHER_LABS:
        psms = read_identifications([DATA / name], defaults)
        seen = np.isin(short_keys(sequence_keys(psms.peptides)), models.precursor.trained_on)
        inside = psms.precursors["mz"].between(defaults.library.min_mz, defaults.library.max_mz)
        hits = psms.precursors.loc[inside & ~seen, ["peptide", "charge"]].drop_duplicates()
        peptides = hits[["peptide"]].drop_duplicates()
        print(f"{name}: {len(hits):,} precursors")
        for charges in ([], [2, 3, 4]):
            settings = load_settings({"library.charges": charges, "fixed_modifications": []})
            pools = read_pool([peptides], models, settings)
            listed = pd.concat(LibraryPlan(pools, models.precursor, settings, decoys=False))
            kept, size = len(hits.merge(listed)) / len(hits), len(listed) / len(peptides)
            print(f"  library.charges={charges}: {kept:.2%} kept, {size:.2f} for a peptide")


if __name__ == "__main__":
    main()
