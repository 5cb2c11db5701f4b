"""A damaged library gives a sound Library or an InputError, and nothing else."""

import os
import random

import numpy as np
import pytest

from pepcast.data.libraries.read import read_library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import FIXED, saved, simulated

ROUNDS = int(os.environ.get("PEPCAST_FUZZ_ROUNDS", 20))
PIECES = [b"", b"\n", b"\t", b'"', b"\0", b"\xff", b"-", b"1e999", b"1e300", b"nan", b"9" * 30]
PIECES += [b"[", b")", b";", b",", b"/", b"=", b"0", b"Name: ", b"BEGIN IONS\n", b"\xc3\xa9"]


def damaged(content, generator, *, in_place):
    content = bytearray(content)
    used = np.flatnonzero(np.frombuffer(bytes(content), np.uint8))
    for _ in range(generator.choice([1, 2, 8])):
        at = int(generator.choice(used))
        if in_place:
            content[at] = generator.randrange(256)
        else:
            content[at : at + generator.choice([0, 1, 5, 20])] = generator.choice(PIECES)
    return content[: generator.randrange(len(content))] if generator.random() < 0.1 else content


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["native", "spectronaut", "openswath", "skyline", "dlib", "msp", "mgf"]
)
def test_damage_never_crashes_a_reader(tmp_path, name):
    path = saved(simulated(), tmp_path, name)
    content, generator = path.read_bytes(), random.Random(name)
    if name == "msp":
        content = content.replace(b"ProForma=", b"Other=")
    noticed = 0
    for _ in range(ROUNDS):
        path.write_bytes(
            damaged(content, generator, in_place=name in ("native", "skyline", "dlib"))
        )
        try:
            with ledger.recording() as record:
                library = read_library(path, FIXED)
        except InputError as error:
            assert str(path) in str(error)
            noticed += 1
            continue
        noticed += bool(record.skipped)
        assert len(library.offsets) == len(library) + 1 == len(library.peptides) + 1
        assert library.offsets[-1] == len(library.fragments)
        assert np.isfinite(library.fragments.mz).all() and (library.precursors["charge"] > 0).all()
    assert noticed
