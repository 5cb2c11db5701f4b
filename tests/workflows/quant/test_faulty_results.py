import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from pepcast import quant_dia, quant_ican, write_report
from pepcast.runtime.errors import InputError

FIXTURES = Path(__file__).parents[2] / "fixtures"


def stored(folder, version):
    with tarfile.open(FIXTURES / f"results_v{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return {"output": folder / "again", "design": folder / "design.tsv"}


@pytest.mark.parametrize("command", [quant_dia, quant_ican])
def test_the_intensities_of_release_0_2_are_refused_in_every_table(tmp_path, command):
    options = stored(tmp_path, 2)
    tables = ["search/precursors.tsv", "search/peptide_matrix.tsv", "quant/msstats.csv"]
    for name in tables + ["search"] * (command is quant_dia):
        with pytest.raises(InputError, match=r"intensities are faulty.* Repeat `search dia`"):
            command(tmp_path / name, **options)
    assert not options["output"].exists()


@pytest.mark.parametrize(("version", "is_faulty"), [(1, False), (2, True)])
def test_a_report_says_whether_its_intensities_are_faulty(tmp_path, version, is_faulty):
    stored(tmp_path, version)
    for name in ("search", "quant"):
        assert ("are faulty" in write_report(tmp_path / name).read_text("utf-8")) == is_faulty


def test_an_infusion_of_0_2_is_sound_unless_it_mixes_voltages(tmp_path):
    options, search = stored(tmp_path, 2), tmp_path / "search"
    record = json.loads((search / "run.json").read_text())
    for run in record["summary"]["runs"]:
        run["scoring"] = "spectra, by MaCC"
    (search / "run.json").write_text(json.dumps(record))
    assert quant_dia(search, **options)["runs"] == 4
    rows = pd.read_csv(search / "precursors.tsv", sep="\t")
    rows["faims"] = rows["run"].map({"A1": -45}).fillna(-65)
    rows.to_csv(search / "precursors.tsv", sep="\t", index=False)
    with pytest.raises(InputError, match="different FAIMS voltages"):
        quant_dia(search, **options)
