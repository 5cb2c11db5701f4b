"""`pepcast share`, and zips of models from anyone."""

import gc
import json
import pickle
import shutil
import zipfile

import pytest

from pepcast import InputError, share_models
from pepcast.models.store import SHIPPED, Model, load_models, save_model
from tests.models.test_store import FIXTURES, predictions

STORED = FIXTURES / "models_v2"
RT = {name: (STORED / name).read_bytes() for name in ("rt.json", "rt.safetensors")}


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_shared_models_predict_as_their_folder_and_hold_nothing_else(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "models")
    (folder / "details").mkdir()
    (folder / "details/held_out.parquet").write_text("spectra")
    card = json.loads((folder / "rt.json").read_text())
    card["training_data"] = ["/home/ann/my data/a.tsv", r"D:\secret\b.tsv"]
    card["credit"] = "See https://example.org/lab/data and /home/ann/notes.txt"
    (folder / "rt.json").write_text(json.dumps(card))

    kinds = share_models(folder, path := tmp_path / "lab.zip")["models"]
    with zipfile.ZipFile(path) as archive:
        names = {f"{kind}.{end}" for kind in kinds for end in ("json", "safetensors")}
        assert set(archive.namelist()) == names and len(names) == 8
        card = json.loads(archive.read("rt.json"))
    assert card["training_data"] == ["a.tsv", "b.tsv"]
    assert card["credit"] == "See https://example.org/lab/data and notes.txt"
    assert predictions(path, tmp_path, kinds) == predictions(folder, tmp_path, kinds)
    assert len(load_models(folder).rt.trained_on) and not len(load_models(path).rt.trained_on)


def test_a_tuned_model_still_knows_the_shipped_peptides_but_not_the_labs(tmp_path):
    shipped = load_models().rt
    seen = shipped.trained_on
    save_model(Model(shipped.network, shipped.card, seen.repeat(2) + [0, 1] * len(seen)), tmp_path)
    share_models(tmp_path, tmp_path / "lab.zip")
    assert (load_models(tmp_path / "lab.zip").rt.trained_on == seen).all()


def test_a_zip_made_by_hand_gives_only_its_models_and_leaves_no_files(tmp_path):
    files = {f"tuned/{name}": content for name, content in RT.items()}
    files |= {"__MACOSX/tuned/._rt.json": b"\0", "tuned/logs/last.ckpt": pickle.dumps(1)}
    models = load_models(zipped(tmp_path / "hand.zip", files))
    folder = models.folder
    assert {path.name for path in folder.iterdir()} == set(RT) and folder != SHIPPED
    copy = pickle.loads(pickle.dumps(models))
    del models
    gc.collect()
    assert (
        not folder.exists()
        and copy.rt.card.training_data == load_models(STORED).rt.card.training_data
    )


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        (RT | {"../rt.txt": b""}, "points outside"),
        ({f"/{name}": content for name, content in RT.items()}, "points outside"),
        (RT | {r"C:\rt.txt": b""}, "points outside"),
        (RT | {"old/rt.json": b"{}"}, "twice"),
        (RT | {"rt.safetensors": bytes(2**25)}, "unpacks to"),
        (RT | {"rt.safetensors": pickle.dumps({"weights": 1})}, "bad.zip.rt.safetensors: not a"),
        ({"rt.json": RT["rt.json"]}, "bad.zip.rt.safetensors: not a"),
        ({"rt.pt": pickle.dumps(1)}, "holds no model"),
    ],
)
def test_a_bad_archive_is_refused(tmp_path, files, fault):
    with pytest.raises(InputError, match=fault):
        load_models(zipped(tmp_path / "bad.zip", files))
    assert [path.name for path in tmp_path.iterdir()] == ["bad.zip"]


def test_a_damaged_or_oddly_packed_archive_is_refused(tmp_path):
    with pytest.raises(InputError, match="unusual method"):
        load_models(zipped(tmp_path / "bzip.zip", RT, zipfile.ZIP_BZIP2))
    whole = zipped(path := tmp_path / "bad.zip", RT).read_bytes()
    locked = bytearray(whole)
    locked[whole.index(b"PK\1\2") + 8] |= 1
    for damaged in (b"", whole[:-50], whole[:2000] + bytes(50) + whole[2050:], locked):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="not a readable zip"):
            load_models(path)
