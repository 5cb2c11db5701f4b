"""A program written against a release keeps working. The lists were made by `surface.py`."""

import json
from pathlib import Path

import pytest

import pepcast
from tests.promises import surface

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("surface_*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def test_the_first_release_is_listed():
    assert "surface_67dcbc7" in [path.stem for path in RELEASES]


def test_every_function_takes_the_arguments_that_it_took(released):
    today = surface.functions()
    for name, parameters in released["functions"].items():
        current = {parameter: (kind, optional) for parameter, kind, optional in today[name]}
        for position, (parameter, kind, optional) in enumerate(parameters):
            assert current.pop(parameter)[1] >= optional, (name, parameter)
            if kind != "KEYWORD_ONLY":
                assert today[name][position][:2] == [parameter, kind], name
        assert all(optional for _, optional in current.values()), name


def test_every_command_takes_the_flags_that_it_took(released):
    today = surface.commands()
    for command, arguments in released["commands"].items():
        for name, then in arguments.items():
            now = today[command].pop(name)
            assert now["takes"] == then["takes"], (command, name)
            assert now["required"] <= then["required"], (command, name)
            assert set(then["choices"]) <= set(now["choices"]), (command, name)
        assert not any(new["required"] for new in today[command].values()), command


def test_every_setting_takes_the_value_that_it_had(released):
    today = surface.settings()
    assert set(released["settings"]) <= set(today)
    loaded = pepcast.load_settings(released["settings"])
    given = surface.settings(surface.settings_as_dict(loaded))
    assert {key: given[key] for key in released["settings"]} == released["settings"]


def test_every_route_and_field_of_the_page_is_there(released):
    pytest.importorskip("flask")
    assert set(released["routes"]) <= set(surface.routes())
    for command, fields in released["form_fields"].items():
        assert set(fields) <= set(surface.form_fields()[command])
