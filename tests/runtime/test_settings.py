from importlib.resources import files

import pytest

from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import expand_sweep, load_settings


def test_overrides_beat_the_file_which_beats_the_defaults(tmp_path):
    config = tmp_path / "settings.yaml"
    config.write_text("seed: 5\nexecutor:\n  workers: 7\n", "utf-16")
    settings = load_settings(["seed=6", "executor=dask", "fixed_modifications=[]"], config)
    assert (settings.seed, settings.executor.workers, settings.executor.kind) == (6, 7, "dask")
    assert settings.fixed_modifications == []
    assert load_settings().fixed_modifications == ["Carbamidomethyl@C"]


def test_a_mapping_equals_overrides():
    expected = load_settings(["executor.workers=3"])
    assert load_settings({"executor": {"workers": 3}}) == expected != load_settings()


@pytest.mark.parametrize("group", ["method", "model", "executor", "preset"])
def test_every_choice_loads_and_differs(group):
    names = [
        entry.name.removesuffix(".yaml") for entry in (files("pepcast.conf") / group).iterdir()
    ]
    assert len({repr(load_settings([f"{group}={name}"])) for name in names}) == len(names)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("executor.wrkers=2", "no setting.*workers"),
        ("seed=soon", "seed"),
        ("seed=-1", "seed must be"),
        ("seed=1,2", "several values"),
        ("seed=[", "Cannot read"),
        ("seed=???", "seed"),
        ("seed=${nothing}", "nothing"),
        ("seed.inner=1", "seed"),
        ("digest=3", "digest"),
        ("digest=null", "digest"),
        ("fixed_modifications=Oxidation", "fixed_modifications"),
        ("fixed_modifications.3=x", "fixed_modifications"),
        ("method=best", "default, paper"),
        ("method={a:1}", "default, paper"),
        ("~seed", "cannot be deleted"),
        ("charges=2", "Did you mean library.charges or "),
        ("library.enzyme=lysc", "Did you mean digest.enzyme"),
        ("max_fragmets=3", "Did you mean library.max_fragments"),
        ("presets=hla", "Did you mean preset"),
        ("digest.colour=3", "under digest are: enzyme, method"),
        ("preset=[hla,magic]", "preset=magic: choose one of dimethyl, hla"),
        ("preset={a:1}", "choose one of"),
        ("method=default,paper", "several values"),
        ("library.charges=two", "library.charges"),
        ("library.charges=null", "library.charges"),
        ("'seed=1", "Cannot read"),
        ("library.heavy_labels=[Dimethyl:2H(4@K]", "Cannot read"),
    ],
)
def test_a_bad_override_is_one_message(override, message):
    with pytest.raises(InputError, match=message):
        load_settings([override])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: [1", "not valid YAML"),
        ("seed: 2020-13-45", "not valid YAML"),
        ("seed: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("- seed", "key: value"),
        ("a: &a [1]\nb: *a", "alias"),
        ("seed: " + "[" * 5000, "nesting"),
        ("seed: '" + "${method}" * 100 + "'", "references"),
        ("#" * 2**21, "too large"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_one_message(tmp_path, content, message):
    (tmp_path / "bad.yaml").write_text(content)
    with pytest.raises(InputError, match=f"bad.yaml.*{message}"):
        load_settings(None, tmp_path / "bad.yaml")


def test_a_sweep_lists_every_combination():
    assert expand_sweep(["a=1,2", "b=[3,4]", "c=range(2)"]) == [
        [f"a={a}", "b=[3,4]", f"c={c}"] for a in (1, 2) for c in (0, 1)
    ]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("library.charges=2", {"library.charges": [2]}),
        ("library.charges=2,3", {"library.charges": [2, 3]}),
        ("fixed_modifications=Oxidation@M", {"fixed_modifications": ["Oxidation@M"]}),
        ("'library.charges=[2,3]'", {"library.charges": [2, 3]}),
        ("‘library.charges=[2, 3]’", {"library.charges": [2, 3]}),
        ('library.charges="[2,3]"', {"library.charges": [2, 3]}),
        ("  'library.charges=[2]' seed=4 \\", {"library.charges": [2], "seed": 4}),
        ("seed = 4", {"seed": 4}),
        ("digest.enzyme=[trypsin,gluc]", {"digest.enzyme": "trypsin+gluc"}),
        ("digest.protein_list=C:\\Jörg (2)\\a.txt", {"digest.protein_list": "C:\\Jörg (2)\\a.txt"}),
        (
            "library.heavy_labels=[Dimethyl:2H(4)@K, Formula:[13C2]C-2@N-term]",
            {"library.heavy_labels": ["Dimethyl:2H(4)@K", "Formula:[13C2]C-2@N-term"]},
        ),
        (
            "'library.variable_modifications=Gln->pyro-Glu@Q'",
            {"library.variable_modifications": ["Gln->pyro-Glu@Q"]},
        ),
        (
            "library.channels=[light,[Label:2H(4)@K,Arg6@R]]",
            {"library.channels": ["light", "Label:2H(4)@K+Arg6@R"]},
        ),
    ],
)
def test_settings_as_people_type_them(typed, meant):
    assert load_settings([typed]) == load_settings(meant) != load_settings()


def test_one_value_is_a_list_of_one_in_a_file_and_a_mapping(tmp_path):
    (tmp_path / "lab.yaml").write_text("library:\n  charges: 2\n")
    assert load_settings(None, tmp_path / "lab.yaml").library.charges == [2]
    assert load_settings({"library": {"charges": 3}}).library.charges == [3]


def test_presets_combine_and_single_keys_beat_them(tmp_path):
    settings = load_settings(["library.max_fragments=7", "preset=[phospho,TMT]", "method=paper"])
    assert settings.predict.losses and "TMT6plex@K" in settings.fixed_modifications
    assert (settings.library.max_fragments, settings.digest.method) == (7, "hard_cut")
    assert load_settings(["method=paper", "preset=hla"]).digest.max_length == 12
    (tmp_path / "lab.yaml").write_text("preset: hla\n")
    assert load_settings(None, tmp_path / "lab.yaml").library.charges == [1, 2, 3]
    assert load_settings(["preset=null"], tmp_path / "lab.yaml") == load_settings()
