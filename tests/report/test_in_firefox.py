"""The reports from file://, in a second browser engine."""

import time

import pytest

from tests.firefox import firefox_tab
from tests.report.folders import contrast_details, write_experiment, write_folder

PEPTIDES = "document.querySelector('[aria-label=Peptides]')"


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return tmp_path_factory.mktemp("firefox")


@pytest.fixture(scope="module")
def tab(profile):
    with firefox_tab(profile) as opened:
        yield opened


def downloaded(profile, pattern):
    for _ in range(1200):
        if files := [path for path in profile.glob(pattern) if path.stat().st_size]:
            return files[0].read_bytes()
        time.sleep(0.1)
    pytest.fail(f"no {pattern} was saved")


def test_a_search_report_is_searched_drawn_and_saved(tab, profile, tmp_path):
    tab.open(write_experiment(tmp_path).as_uri())
    box = f"{PEPTIDES}.querySelector('input')"
    tab.evaluate(f"Object.assign({box}, {{value: '_ACM(ox)DEFGHK_'}}).oninput()")
    assert tab.evaluate(f"{PEPTIDES}.querySelector('td').textContent") == "ACM[UNIMOD:35]DEFGHK"
    assert tab.evaluate(f"{PEPTIDES}.querySelectorAll('.bounds').length") == 3
    tab.evaluate(f"{PEPTIDES}.querySelector('[title=\"Save as PNG\"]').click()")
    assert downloaded(profile, "ACM*.png").startswith(b"\x89PNG")
    tab.evaluate(f"{PEPTIDES}.querySelector('.tsv').click()")
    assert downloaded(profile, "Peptides.tsv").count(b"\n") == 4
    assert tab.evaluate("window.ran") is None


def test_a_click_on_the_volcano_plot_chooses_a_protein(tab, tmp_path):
    tab.open(write_folder(tmp_path, "quant dia", contrast_details()).as_uri())
    clicked = tab.evaluate(
        """(dot => {
            const {x, y, width} = dot.getBoundingClientRect();
            const at = {bubbles: true, clientX: x + width / 2, clientY: y + width / 2};
            dot.dispatchEvent(new MouseEvent('click', at));
            return dot.textContent;
        })(document.querySelector('figure[data-table] circle'))"""
    )
    chosen = tab.evaluate("document.querySelector('[aria-selected=true] td').textContent")
    assert chosen == clicked == "P2"
