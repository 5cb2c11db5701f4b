import re
from pathlib import Path

import numpy as np

import pepcast

PAGE = Path(__file__).parents[3] / "docs" / "notebook.md"


def test_the_cells_of_the_page_run_and_tune_the_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S):
        exec(cell, names)
    assert names["irt"][0] < 0 < 80 < names["irt"][1]
    assert len(names["peaks"]) > len(names["library"]) >= 3
    shipped, minutes = pepcast.Predictor().rt(names["sequences"]), names["minutes"]
    line = np.polyval(np.polyfit(shipped, minutes, 1), shipped)
    assert np.median(names["error"]) < 0.6 * np.median(np.abs(line - minutes))
    assert (tmp_path / "my_models" / "report.html").is_file()
