import pytest

from tests.chromium import browser_context
from tests.report.folders import HOSTILE, IONS, quant_details, search_details, write_folder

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
    assert (cells(table, 1)[0], cells(table, 5)[0]) == (HOSTILE, "1.0e-60")
    heights = [float(dot.get_attribute("cy")) for dot in table.locator("circle").all()]
    assert len(heights) == 6
    assert max(heights[3:]) < min(heights[:3])
    assert page.evaluate("window.ran") is None
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
