import re
import struct

import pandas as pd
import pytest
from lxml import etree

from pepcast import InputError, write_report
from pepcast.cli.main import main
from pepcast.report.run_names import short_names
from tests.chromium import browser_context
from tests.report.folders import (
    HOSTILE,
    IONS,
    RUNS,
    SEARCHED,
    contrast_details,
    experiment_details,
    quant_details,
    search_details,
    write_experiment,
    write_folder,
)

SEARCH = search_details(count=60, plotted=30)


@pytest.fixture(scope="module")
def page():
    with browser_context() as context:
        context.set_offline(True)
        yield context.new_page()


def cells(table, column):
    return table.locator(f"tbody td:nth-child({column})").all_text_contents()


def test_hits_can_be_paged_sorted_searched_and_inspected(page, tmp_path):
    page.goto(write_folder(tmp_path, "search dia", SEARCH).as_uri())
    table, hits = page.get_by_role("group", name="Peptides"), SEARCH["hits"]
    search = table.get_by_role("searchbox")
    assert cells(table, 3)[:2] == ["P0", HOSTILE]
    assert page.evaluate("window.ran") is None

    table.get_by_label("Next page").click()
    assert cells(table, 1) == hits["peptide"][8:16].tolist()
    table.locator("tbody tr").nth(2).click()
    peaks = SEARCH["mirrors"][SEARCH["mirrors"]["peptide"] == hits["peptide"][10]]
    assert set(table.locator(".peak title").all_text_contents()) == {
        f"{peak.label}, m/z {peak.mz:.3f}" for peak in peaks.astype({"mz": "f4"}).itertuples()
    }
    assert sorted(table.locator(".line title").all_text_contents()) == sorted(IONS)

    table.get_by_role("button", name="RT (min)").click()
    assert cells(table, 1) == hits.sort_values("rt")["peptide"][:8].tolist()
    search.fill("acdefghk")
    assert cells(table, 1) == ["AC[UNIMOD:4]DEFGHK"]
    search.fill(hits["peptide"][45])
    assert "best rows only" in table.locator(".evidence").inner_text()
    search.fill("no such thing")
    assert table.locator(".count").inner_text() == "No match"


def test_a_changed_protein_shows_its_runs(page, tmp_path):
    page.goto(write_folder(tmp_path, "quant dia", quant_details()).as_uri())
    table = page.get_by_role("group", name="Proteins")
    assert (cells(table, 1)[0], cells(table, 3)[0]) == (HOSTILE, "1.0e-60")
    heights = [float(dot.get_attribute("cy")) for dot in table.locator("circle").all()]
    assert len(heights) == 6
    assert max(heights[3:]) < min(heights[:3])
    assert page.evaluate("window.ran") is None
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    return write_experiment(tmp_path_factory.mktemp("experiment"))


def group(page, name):
    return page.get_by_role("group", name=name)


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path()


def test_the_report_opens_with_a_row_for_each_run_and_marks_the_odd_one(page, experiment):
    page.goto(experiment.as_uri())
    assert page.locator("h2").first.inner_text() == "Runs"
    table = page.locator(".listing")
    assert cells(table, 1)[:2] == RUNS[:2] and cells(table, 3) == ["1.00", "14.25", "0.50"]
    assert table.locator(".flagged td").last.inner_text() == "masses off"
    assert table.locator("svg").count() == 6
    rows = pd.read_csv(saved(page, table.get_by_role("button", name="TSV")), sep="\t")
    assert rows["Run"].tolist() == RUNS
    assert rows["Mass error (ppm)"].tolist() == [1, 14.25, 0.5]


def test_a_protein_shows_its_peptides_and_a_peptide_all_its_runs_with_bounds(page, experiment):
    page.goto(experiment.as_uri())
    proteins, peptides = group(page, "Proteins"), group(page, "Peptides")
    assert "Accepted at 1% FDR: 4." in proteins.inner_text()
    assert cells(proteins, 3) == ["yes"] * 4 + ["no"] and cells(proteins, 4) == list("23330")
    assert proteins.locator(".missing title").all_text_contents() == ["r2: missing"]
    proteins.locator("tbody tr").nth(3).click()
    assert cells(peptides, 3) == ["P3"] * 3
    titles = peptides.locator(".hit figure:first-of-type h3").all_text_contents()
    assert titles == [f"{cells(peptides, 1)[0]} 2+ in {run}" for run in short_names(RUNS)]
    bounds = peptides.locator(".bounds title").all_text_contents()
    assert bounds == ["Peak bounds: 20.25 to 20.75 min"] * 3
    peptides.locator(".scope").click()
    assert peptides.locator(".count").inner_text() == "1–8 of 15"
    assert all("e-" in q_value for q_value in cells(peptides, 8))
    assert page.evaluate("window.ran") is None


def test_a_search_takes_genes_and_any_spelling_and_puts_exact_matches_first(page, experiment):
    page.goto(experiment.as_uri())
    proteins, peptides = group(page, "Proteins"), group(page, "Peptides")
    for name in ("alb", "P1"):
        proteins.get_by_role("searchbox").fill(name)
        assert cells(proteins, 2) == ["ALB", "ALB2"]
    oxidised, plain, longer = "ACM[UNIMOD:35]DEFGHK", "ACMDEFGHK", "LLACMDEFGHK"
    for spelling in (
        "_AC[Carbamidomethyl (C)]M[Oxidation (M)]DEFGHK_",
        "_ACM(ox)DEFGHK_",
        "AC(UniMod:4)M(UniMod:35)DEFGHK2",
        "K.AC[160]M[147]DEFGHK.L",
        "AC+57.021M+15.995DEFGHK/2",
    ):
        peptides.get_by_role("searchbox").fill(spelling)
        assert cells(peptides, 1) == [oxidised, plain, longer], spelling
    peptides.get_by_role("searchbox").fill("acmdefghk")
    assert cells(peptides, 1) == [plain, oxidised, longer]


def test_back_leaves_no_search_word_over_an_unfiltered_table(page, experiment, tmp_path):
    page.goto(experiment.as_uri())
    group(page, "Proteins").get_by_role("searchbox").fill("G3")
    (tmp_path / "other.html").write_text("other")
    page.goto((tmp_path / "other.html").as_uri())
    page.go_back()
    table = group(page, "Proteins")
    shown = table.get_by_role("searchbox").input_value(), len(cells(table, 1))
    assert shown in [("", 5), ("G3", 1)]


def test_the_page_holds_each_proteins_best_hit_and_a_proteins_own_page_all(
    page, tmp_path, monkeypatch
):
    monkeypatch.setattr("pepcast.report.hits.MOST_FURTHER_HITS", 3)
    page.goto(write_experiment(tmp_path).as_uri())
    peptides = group(page, "Peptides")
    for number, plotted in enumerate([3, 1, 1, 1, 1]):
        group(page, "Proteins").locator("tbody tr").nth(number).click()
        assert peptides.locator(".hit").count() == plotted
    peptides.locator("tbody tr").last.click()
    assert "pepcast report FOLDER --protein P4" in peptides.locator(".evidence").inner_text()

    assert main(["report", str(tmp_path), "--protein", "p7"]) == 0
    page.goto((tmp_path / "protein_p7.html").as_uri())
    assert cells(peptides, 4) == ["ALB"] * 3
    peptides.locator("tbody tr").last.click()
    assert peptides.locator(".hit").count() == 3
    with pytest.raises(InputError, match="no protein or gene 'AL'"):
        write_report(tmp_path, protein="AL")


def test_a_volcano_point_chooses_its_protein_with_missing_runs_and_peptides(page, tmp_path):
    details = contrast_details()
    page.goto(write_folder(tmp_path, "quant dia", details).as_uri())
    volcano, proteins = page.locator("figure[data-table]"), group(page, "Proteins")
    volcano.locator("circle", has_text=re.compile("^P1$")).first.click()
    assert proteins.locator("[aria-selected=true] td").first.inner_text() == "P1"
    marks = proteins.locator(".missing title, .imputed title").all_text_contents()
    assert marks == ["A1: missing", "A1: filled in", "A2: missing"]
    assert {"A1", "A2", "A3"} <= set(proteins.locator("svg text").all_text_contents())
    assert sorted(cells(group(page, "Peptides"), 1)) == ["1AAAK", "1CCCK"]

    # A point of the grey cloud, which has no element of its own.
    volcano.scroll_into_view_if_needed()
    dot = volcano.locator(".points path").first.evaluate(
        """path => {
            const [x, y] = path.getAttribute('d').match(/[\\d.]+/g).map(Number);
            const point = new DOMPoint(x, y).matrixTransform(path.getScreenCTM());
            return [point.x, point.y];
        }"""
    )
    page.mouse.click(*dot)
    least = details["differential"].query("not significant").nsmallest(1, "p_value")["protein"]
    assert proteins.locator("[aria-selected=true] td").first.inner_text() == least.item()


def test_plots_and_filtered_rows_are_saved(page, experiment):
    page.goto(experiment.as_uri())
    peptides = group(page, "Peptides")
    figure = peptides.locator("figure").first
    drawing = etree.parse(saved(page, figure.get_by_role("button", name="SVG")))
    assert {figure.locator("h3").inner_text(), "RT (min)", *IONS} <= set(
        drawing.getroot().itertext()
    )
    png = saved(page, figure.get_by_role("button", name="PNG")).read_bytes()
    assert png.startswith(b"\x89PNG") and struct.unpack(">I", png[16:20]) == (4 * 460,)
    assert page.locator("figure .save").count() == page.locator("figure").count()

    peptides.get_by_role("searchbox").fill("onerror")
    rows = pd.read_csv(saved(page, peptides.get_by_role("button", name="TSV")), sep="\t")
    assert rows["Proteins"].tolist() == [HOSTILE] * 3
    assert page.evaluate("tsvCell('=CMD()')") == "'=CMD()"


def test_a_hit_says_how_each_run_found_it_and_keeps_its_fragments_colours(page, tmp_path):
    details = experiment_details()
    hits, evidence = (pd.concat(details[name]) for name in ("hits", "evidence"))
    hits = hits.assign(transferred=hits["run"] == HOSTILE)
    reversed_ions = [*IONS[::-1], "MS1"]
    evidence["traces"] = [
        reversed_ions if hit.run == HOSTILE else hit.traces for hit in evidence.itertuples()
    ]
    details |= {"hits": hits.drop(index=1), "evidence": evidence.drop(index=[1, 3])}
    page.goto(write_folder(tmp_path, "search dia", details, runs=SEARCHED).as_uri())
    peptides = group(page, "Peptides")
    facts = [text.split(", intensity")[0] for text in peptides.locator(".facts").all_inner_texts()]
    assert facts == [
        "r1: found directly, q-value 1.0e-5",
        "r2: not accepted in this run",
        f"{short_names(RUNS)[2]}: transferred from other runs, q-value 1.4e-5",
    ]
    marks = peptides.locator(".line, .peak").evaluate_all(
        "marks => marks.map(mark => [mark.textContent.split(',')[0], mark.getAttribute('stroke')])"
    )
    assert len(marks) == 4 * len(IONS) and len(set(map(tuple, marks))) == len(IONS)
    peptides.locator("tbody tr").nth(1).click()
    assert peptides.locator(".hit").count() == 3 and peptides.locator("figure").count() == 4
    assert "No plots are stored" in peptides.locator(".hit").first.inner_text()


def test_the_peptides_follow_the_protein_however_it_was_chosen(page, experiment):
    page.goto(experiment.as_uri())
    proteins, peptides = group(page, "Proteins"), group(page, "Peptides")
    peptides.get_by_role("button", name="Only sp|P10").click()
    assert cells(peptides, 4) == ["ALB2"] * 3
    proteins.get_by_role("searchbox").fill("G3")
    assert cells(peptides, 4) == ["G3"] * 3
    proteins.get_by_role("searchbox").fill("")
    for _ in range(2):
        proteins.get_by_role("button", name="Genes").click()
    assert cells(proteins, 2)[0] == "G4" and cells(peptides, 4) == ["G4"] * 3
    why = "Not accepted: in its best run, r1, its q-value is 0.05, above 0.01."
    assert why in proteins.locator(".why").inner_text()
    proteins.get_by_role("searchbox").fill("absent")
    assert "not searched for" in proteins.inner_text()
    assert peptides.locator(".count").inner_text() == "1–8 of 15"


def test_a_search_takes_a_charge_and_a_pasted_list(page, tmp_path):
    details = experiment_details()
    hits = pd.concat(details["hits"])
    details["hits"] = pd.concat([hits, hits.query("peptide == 'LLACMDEFGHK'").assign(charge=3)])
    page.goto(write_folder(tmp_path, "search dia", details, runs=SEARCHED).as_uri())
    proteins, peptides = group(page, "Proteins"), group(page, "Peptides")
    for ending in (" 3+", "3+", "/3", "+++", " +3", "\t3", " z=3", "3"):
        peptides.get_by_role("searchbox").fill(f"LLACMDEFGHK{ending}")
        assert cells(peptides, 2) == ["3"], ending
    peptides.get_by_role("searchbox").fill("LLACMDEFGHK 2+\nACMDEFGHK 3+\nACMDEFGHK 2+")
    assert cells(peptides, 1) == ["LLACMDEFGHK", "ACM[UNIMOD:35]DEFGHK", "ACMDEFGHK"]
    assert peptides.locator(".missed").inner_text() == "Not in this table: ACMDEFGHK 3+"

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.evaluate(r"navigator.clipboard.writeText('G3\r\nP1\r\nQ99\r\n')")
    proteins.get_by_role("searchbox").press("Control+V")
    assert cells(proteins, 2) == ["G3", "ALB"]
    for text, genes in (("P1, P10", ["ALB", "ALB2"]), ("p7;g4", ["ALB", "G4"]), ("P1 P7", ["ALB"])):
        proteins.get_by_role("searchbox").fill(text)
        assert cells(proteins, 2) == genes


def test_one_comparison_is_shown_alone_and_the_rings_follow_the_table(page, tmp_path):
    details = contrast_details()
    first = details["differential"]
    other = first.assign(comparison="C against A", log2_fold_change=-first["log2_fold_change"])
    details["differential"] = pd.concat([first, other])
    page.goto(write_folder(tmp_path, "quant dia", details).as_uri())
    volcanoes, proteins = page.locator("figure[data-table]:visible"), group(page, "Proteins")

    def places(circles):
        return circles.evaluate_all("all => all.map(c => Math.round(c.getAttribute('cx')))")

    def dots(name):
        return places(volcanoes.locator("circle", has_text=re.compile(f"^{name}$")))

    volcanoes.locator("circle", has_text=re.compile("^P1$")).first.click()
    proteins.get_by_role("searchbox").fill("P2")
    assert places(volcanoes.locator(".chosen")) == dots("P2") != dots("P1")
    proteins.get_by_role("searchbox").fill("absent")
    assert volcanoes.locator(".chosen").count() == 0
    proteins.get_by_role("searchbox").fill("")
    page.get_by_role("combobox").select_option("C against A")
    assert volcanoes.locator("h3").all_inner_texts() == ["Volcano plot: C against A"]
    assert proteins.locator(".count").inner_text() == "1–8 of 30"
    assert set(cells(proteins, 2)) == {"C against A"}
