import pytest

from pepcast.data.identifications.read import read_identifications
from pepcast.runtime.settings import load_settings

DEFAULTS = load_settings()


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, *overrides, **options):
        (tmp_path / "r1.txt").write_text(text, "utf-8")
        settings = load_settings(list(overrides)) if overrides else DEFAULTS
        return read_identifications([tmp_path / "r1.txt"], settings, **options)

    return read_text
