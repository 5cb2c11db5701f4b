"""FragPipe's .fp-manifest: a file, its experiment, its bioreplicate and its data type a line."""

from pathlib import Path

import pandas as pd

from pepcast.data.files import iter_lines
from pepcast.data.tables.read import TableSource
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_COLUMNS = ["run", "experiment", "replicate", "data_type"]


def is_manifest(source: TableSource) -> bool:
    return not isinstance(source, pd.DataFrame) and ".fp-manifest" in Path(source).name.casefold()


def read_manifest(path: Path) -> pd.DataFrame:
    """Each `run` with its `condition` and its `sample_name`, as FragPipe's tables have it."""
    lines = {
        number: [cell.strip().strip('"') for cell in [*line.split("\t"), "", "", ""][:4]]
        for number, line in enumerate(iter_lines(path), 1)
        if line.strip() and not line.startswith("#")
    }
    rows = pd.DataFrame(list(lines.values()), list(lines), _COLUMNS, dtype="str")
    is_dia = rows["data_type"].str.upper().isin(["DIA", "DIA-QUANT"])
    if is_dia.any():
        others = rows["run"][~is_dia & (rows["data_type"] != "")]
        ledger.skip(path, "a run for the library alone", others, others.index, routine=True)
        rows = rows.drop(others.index)
    experiment, replicate = rows["experiment"], rows["replicate"]
    if (blank := experiment == "").any():
        raise InputError(
            f"{path}, line {blank.idxmax()}: no experiment follows the file and a tab. Name each "
            "file's experiment in FragPipe, or give no design."
        )
    samples = (experiment + "_" + replicate).where(replicate != "", experiment)
    conditions = experiment
    if samples.nunique() == experiment.nunique():
        # Each experiment is one sample, so its name holds the replicate's number: WT_1, WT_2.
        conditions = experiment.str.replace(
            r"(?i)(?<=.)[_-](?:rep|r)?\d+$|(?<=\D)\d+$", "", regex=True
        )
    if is_dia.any():
        # DIA-NN quantifies each file by itself.
        samples = samples.where((replicate != "") | (conditions != experiment), rows["run"])
    return pd.DataFrame({"run": rows["run"], "condition": conditions, "sample_name": samples})
