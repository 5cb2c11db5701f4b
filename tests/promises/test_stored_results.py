"""What a release wrote opens whole. Models and libraries are checked beside their readers.

Each results_vN holds a search of four simulated runs and its quantification. Commit 67dcbc7 wrote
results_v1, and settings_v1.yaml by `pepcast settings`.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from lxml import html

import pepcast
from pepcast.runtime.outputs.folder import read_run_record
from pepcast.runtime.settings import settings_as_dict
from pepcast.runtime.version import OUTPUT_FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=range(1, OUTPUT_FORMAT_VERSION + 1))
def stored(request, tmp_path):
    with tarfile.open(FIXTURES / f"results_v{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    assert read_run_record(tmp_path / "search")["format_version"] == request.param
    return tmp_path


def read(path):
    return pd.read_csv(path, sep="\t")


def tables_of(page):
    page = html.fromstring(page.read_text("utf-8"))
    assert not page.xpath("//*[@id='warnings']/li[contains(., 'could not be drawn')]")
    return {
        group.get("aria-label"): json.loads(group.xpath("script")[0].text)
        for group in page.xpath("//*[@role='group']")
    }


def test_the_reports_of_stored_folders_are_drawn_with_their_evidence(stored):
    found = tables_of(pepcast.write_report(stored / "search"))
    assert found["Peptides"]["rows"] == read_run_record(stored / "search")["summary"]["precursors"]
    assert found["Peptides"]["evidence"]
    changed = tables_of(pepcast.write_report(stored / "quant"))["Proteins"]
    assert changed["rows"] == len(read(stored / "quant/differential.tsv")) and changed["evidence"]


# Release 0.2 wrote format 2, with faulty intensities.
SOUND = pytest.mark.parametrize(
    "stored",
    [number for number in range(1, OUTPUT_FORMAT_VERSION + 1) if number != 2],
    indirect=True,
)


@SOUND
def test_a_stored_search_is_quantified_with_the_columns_and_keys_that_it_gave(stored):
    summary = pepcast.quant_dia(stored / "search", stored / "again", design=stored / "design.tsv")
    assert set(read_run_record(stored / "quant")["summary"]) <= set(summary)
    for name in ("differential.tsv", "protein_matrix.tsv"):
        assert set(read(stored / "quant" / name)) <= set(read(stored / "again" / name))
    calls = read(stored / "again/differential.tsv").query("significant")
    truth = read(stored / "truth.tsv").set_index("protein")["log2_fold_change"]
    is_right = np.sign(calls["log2_fold_change"]) == np.sign(truth[calls["protein"]].to_numpy())
    assert is_right.sum() >= 15 and (~is_right).sum() <= 2


@SOUND
def test_a_stored_search_survives_a_quantification_into_its_own_folder(stored):
    search, matrix = stored / "search", (stored / "search/protein_matrix.tsv").read_bytes()
    first, second = (
        pepcast.quant_dia(search, search, design=stored / "design.tsv") for _ in range(2)
    )
    assert first == second
    assert (search / "earlier/search_dia/protein_matrix.tsv").read_bytes() == matrix


def test_a_stored_settings_file_gives_every_value_that_it_holds():
    path = FIXTURES / "settings_v1.yaml"
    written, loaded = (
        pd.json_normalize(tree).iloc[0].to_dict()
        for tree in (
            yaml.safe_load(path.read_text("utf-8")),
            settings_as_dict(pepcast.load_settings(config=path)),
        )
    )
    assert written["method"] == "paper" and written["seed"] == 7
    assert {key: loaded[key] for key in written} == written
