import json
import re
import subprocess
import sys
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
from lxml import html

from pepcast import InputError, write_report
from pepcast.data.tables.write import write_table
from pepcast.report.run_names import short_names
from pepcast.runtime import ledger
from pepcast.runtime.settings import load_settings
from pepcast.workflows.jobs import folder_job
from tests.report.folders import (
    HOSTILE,
    RUNS,
    SEARCHED,
    contrast_details,
    experiment_details,
    model_details,
    quant_details,
    search_details,
    write_experiment,
    write_folder,
)

EVERYTHING = {**model_details(60), **search_details(12, 4), **quant_details(30)}


def parse(path):
    return html.fromstring(path.read_text(encoding="utf-8"))


def titles(page):
    return [heading.text for heading in page.xpath("//h3")]


def warnings(page):
    return page.xpath("//*[@id='warnings']/li/text()")


@pytest.mark.parametrize(
    ("details", "wanted"),
    [
        (
            model_details,
            "Learning curve, Predicted against observed, Spectral agreement, Mirror plots, "
            "Residue embedding, ROC curve, Residues around the site, Enriched k-mers, "
            "Feature map of missed sites, Feature map of cleaved sites",
        ),
        (
            search_details,
            "Peptide scores, Protein scores, Entrapment check, Mass error, RT calibration, "
            "Peptides, Proteins",
        ),
        (
            quant_details,
            f"Volcano plot: {HOSTILE} against A, Coefficients of variation, PCA of the runs, "
            "Proteins, GO terms",
        ),
    ],
)
def test_each_kind_of_job_gets_its_plots(tmp_path, details, wanted):
    page = parse(write_folder(tmp_path, "job", details()))
    assert set(wanted.split(", ")) <= set(titles(page))
    assert warnings(page) == []


def test_the_answer_and_warnings_come_before_any_plot(tmp_path):
    path = write_folder(
        tmp_path, "search dia", search_details(), warning="Too few hits.", hits=1234
    )
    text = path.read_text(encoding="utf-8").partition("<main>")[2]
    places = [text.index(part) for part in ("The answer.", "1,234", "Too few hits.", "<svg")]
    assert places == sorted(places)


def test_a_search_says_when_its_fdr_was_not_checked(tmp_path):
    details = search_details(12, 4)
    assert "decoys alone" not in write_folder(tmp_path, "search dia", details).read_text("utf-8")
    del details["entrapment"]
    assert "decoys alone" in write_folder(tmp_path, "search dia", details).read_text("utf-8")


def test_long_run_names_are_labelled_by_what_tells_them_apart(tmp_path):
    table = quant_details(30)["intensities"].replace(HOSTILE, "B", regex=False)
    table["run"] = "LFQ_Orbitrap_" + table["condition"] + "_Sample_Alpha_" + table["run"].str[-1]
    page = parse(write_folder(tmp_path, "quant dia", {"intensities": table}))
    assert {"A_1", "B_1"} <= set(page.xpath("//svg//text/text()"))


def test_names_stay_text_and_nothing_is_fetched(tmp_path):
    page = parse(write_folder(tmp_path, HOSTILE, EVERYTHING, warning=HOSTILE, runs={HOSTILE: {}}))
    assert warnings(page) == [HOSTILE]
    assert page.xpath("//img | //*[@src] | //*[@onerror]") == []
    assert all(link.startswith(("#", "./", "data:")) for link in page.xpath("//@href"))


def test_a_report_is_drawn_again_the_same_from_a_moved_folder(tmp_path):
    first = write_folder(tmp_path / "a", "search dia", search_details())
    content = first.read_bytes()
    first.unlink()
    assert write_report(first.parent.rename(tmp_path / "b")).read_bytes() == content


def _blank(table):
    return table.assign(**dict.fromkeys(table.select_dtypes(float), np.nan))


def _constant(table):
    return table.assign(**dict.fromkeys(table.select_dtypes(float), 1.0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "thin", [lambda table: table.head(0), lambda table: table.head(1), _blank, _constant]
)
def test_poor_results_are_still_drawn(tmp_path, thin):
    details = {name: thin(table) for name, table in EVERYTHING.items()}
    page = parse(write_folder(tmp_path, "job", details))
    assert warnings(page) == []
    assert not re.search(r"\b(nan|inf)\b", " ".join(page.xpath("//svg//@*")))


def test_a_plot_that_fails_costs_neither_the_job_nor_the_other_plots(tmp_path, caplog):
    details = {**search_details(), "scores": pd.DataFrame({"unexpected": [1]})}
    page = parse(write_folder(tmp_path, "search dia", details))
    assert "RT calibration" in titles(page)
    assert "scores.parquet could not be drawn" in warnings(page)[0]
    assert "scores.parquet" in caplog.text


@pytest.mark.parametrize("record", ["", "[]", '{"format_version": 1}'])
def test_a_folder_without_a_sound_record_is_refused(tmp_path, record):
    (tmp_path / "run.json").write_text(record)
    with pytest.raises(InputError, match=r"run\.json"):
        write_report(tmp_path)


def test_a_long_table_is_cut_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("pepcast.report.browser.MOST_ROWS", 10)
    page = parse(write_folder(tmp_path, "search dia", search_details(60)))
    assert "first 10 rows" in page.text_content()
    assert json.loads(page.xpath("//script[@type]")[0].text)["rows"] == 10


def test_drawing_loads_nothing_slow(tmp_path):
    """Only a cleavage model's ROC curve needs scikit-learn."""
    details = {name: table for name, table in EVERYTHING.items() if name != "cleavage_test"}
    write_folder(tmp_path, "job", details)
    code = "import sys, pepcast; pepcast.write_report(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True).split()
    assert not {"matplotlib", "scipy", "sklearn", "numba", "torch"} & set(loaded)


def test_an_ms1_report_says_that_its_fdr_is_for_proteins(tmp_path):
    assert "FDR is for the proteins" in write_experiment(tmp_path, "search ms1").read_text("utf-8")


def test_a_long_table_of_peptides_keeps_each_proteins_best(tmp_path, monkeypatch):
    monkeypatch.setattr("pepcast.report.browser.MOST_ROWS", 5)
    content = json.loads(parse(write_experiment(tmp_path)).xpath("//script[@type]")[1].text)
    assert [len(each["names"]) for each in content["columns"] if each["key"] == "proteins"] == [5]


def test_a_demos_reports_link_to_each_other_in_the_order_of_the_flow(tmp_path):
    with folder_job("demo", tmp_path, [], load_settings()) as job:
        for step in ("quant_dia", "search_dia", "models"):
            write_folder(job.folder / step, "job", {})
    steps = [f"{step}/report.html" for step in ("models", "search_dia", "quant_dia")]
    assert parse(tmp_path / "report.html").xpath("//main/p/a/@href") == [f"./{s}" for s in steps]
    trail = parse(tmp_path / "search_dia/report.html").xpath("//main/p/a/@href")
    assert trail == [f"./../{name}" for name in ("report.html", *steps)]


def test_a_routine_skip_is_no_warning(tmp_path):
    with folder_job("job", tmp_path, [], load_settings()):
        ledger.skip("psms.tsv", "a decoy", ["A"], routine=True)
        ledger.skip("psms.tsv", "unreadable", ["B"])
    page = parse(tmp_path / "report.html")
    assert warnings(page) == ["psms.tsv: skipped 1 (unreadable)."]
    assert "skipped 1 (a decoy)" in page.text_content()


def listed(page, number=0):
    head, *rows = (
        [cell.text_content() for cell in row]
        for row in page.xpath("//table[@class='plain']")[number].iter("tr")
    )
    return pd.DataFrame(rows, columns=head)


@pytest.mark.parametrize("is_dated", [True, False])
def test_runs_are_shown_in_the_order_of_acquisition_with_their_drift(tmp_path, is_dated):
    details = experiment_details()
    hits = pd.concat(details["hits"])
    details["hits"] = hits.assign(
        rt=hits["rt"] + hits["run"].map({"r1": 0.5, "r2": -0.1}).fillna(0)
    )
    times = [
        "2024-05-19 01:00:00",
        "2024-05-18 23:00:00",
        "2024-05-18 09:00:00" if is_dated else None,
    ]
    runs = [
        row | {"acquired": time, "peak_width_seconds": 9}
        for row, time in zip(SEARCHED, times, strict=True)
    ]
    page = parse(write_folder(tmp_path, "search dia", details, runs=runs))
    order = slice(None, None, -1 if is_dated else 1)
    assert listed(page)["Run"].tolist() == short_names(RUNS, 24)[order]
    assert listed(page)["Time drift (s)"].tolist() == ["30", "-6", "0"][order]
    wanted = ["Precursors by run", "Mass error by run", "Peak width by run", "Time drift by run"]
    assert titles(page)[1:5] == wanted
    dots = sorted(page.xpath("//figure")[3].iter("circle"), key=lambda dot: float(dot.get("cx")))
    assert [dot.text_content().split(", ")[0] for dot in dots] == RUNS[order]
    assert ("not every file says" in page.text_content()) != is_dated


def test_a_run_that_its_search_flagged_is_marked_in_the_quantification(tmp_path):
    page = parse(
        write_folder(tmp_path, "quant dia", contrast_details(), flags={"A2": ["few hits"]})
    )
    assert page.xpath(
        "//tr[@class='flagged']/td[position() = 1 or position() = last()]/text()"
    ) == [
        "A2",
        "few hits",
    ]
    assert listed(page)["Proteins"].tolist() == ["29", "29", "30", "30", "30", "30"]
    assert "⚠ A2" in page.xpath("//svg//text/text()")


def columns_of(page, title):
    content = json.loads(page.xpath(f"//*[@aria-label='{title}']/script")[0].text)
    return {column["key"]: column for column in content["columns"]}


def test_the_threshold_is_that_of_the_search_and_a_protein_says_which_it_missed(tmp_path):
    details = experiment_details()
    proteins = details["proteins"]
    details["proteins"] = proteins.assign(global_q_value=np.where(proteins["accepted"], 0, 0.2))
    details["scores"] = search_details()["scores"]
    page = parse(
        write_folder(tmp_path, "search dia", details, settings=["dia.fdr=0.05"], runs=SEARCHED)
    )
    for words in ("Accepted at 5% FDR: 4.", "Precursors accepted at 5% FDR", "line is 5% FDR"):
        assert words in page.text_content()
    assert "over all runs is 0.2, above 0.05" in columns_of(page, "Proteins")["why"]["names"][1]


def test_a_protein_with_too_few_peptides_is_not_blamed_on_the_fdr(tmp_path):
    details = experiment_details()
    details["proteins"]["global_q_value"] = np.where(details["proteins"]["accepted"], 0, 1.0)
    path = write_folder(tmp_path, "search dia", details, settings=["dia.min_peptides=4"])
    assert "dia.min_peptides=4" in columns_of(parse(path), "Proteins")["why"]["names"][1]


def test_a_labelled_search_shows_its_ratios_descriptions_and_contaminants(tmp_path):
    details = experiment_details()
    proteins = details["proteins"].assign(description="Albumin", coverage=0.25, contaminant=False)
    details["proteins"] = proteins.merge(pd.DataFrame({"channel": ["light", "heavy"]}), "cross")
    details["protein_ratios"] = proteins[["run", "proteins", "genes"]].assign(
        channel="heavy", reference="light", precursors=3, ratio=np.resize([2, 0.25, 0], 15)
    )
    runs = [row | {"contaminant_share": 0.125, "channels": {"heavy": 7}} for row in SEARCHED]
    page = parse(write_folder(tmp_path, "search dia", details, runs=runs))
    assert warnings(page) == []
    assert listed(page).loc[0, ["Contaminants (%)", "Precursors, heavy"]].tolist() == ["12.5", "7"]
    assert listed(page, 1)[["Run", "Median log2 ratio"]].to_numpy().tolist() == [
        ["r1", "1"],
        ["r2", "-2"],
    ]
    assert {"Contaminants by run", "Proteins: heavy / light", "Protein ratios"} <= set(titles(page))
    shown = columns_of(page, "Proteins")
    assert shown["description"]["names"] == ["Albumin"] and "contaminant" not in shown
    runs, coverage = (np.frombuffer(b64decode(shown[key]["bytes"])) for key in ("runs", "coverage"))
    assert runs.tolist() == [2, 3, 3, 3, 0] and set(coverage) == {25}


def test_with_no_test_the_run_checks_come_first(tmp_path):
    details = contrast_details()
    del details["differential"], details["enrichment"], details["imputed"]
    page = parse(write_folder(tmp_path, "quant dia", details))
    assert page.xpath("//h2/text()") == ["Replicates", "Quantities", "Record"]
    assert warnings(page) == [] and {"Each sample", "Proteins", "Peptides"} <= set(titles(page))


def test_a_tuning_report_has_no_plot_of_an_earlier_job(tmp_path):
    for kind in ("rt", "fragment"):
        with folder_job(f"finetune {kind}", tmp_path, [], load_settings(), update=True) as job:
            write_table(EVERYTHING[f"{kind}_test"], job.details / f"{kind}_test.parquet")
    assert parse(tmp_path / "report.html").xpath("//h2/text()") == ["Fragment model", "Record"]
