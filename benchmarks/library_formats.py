"""Write and read libraries in every format, beside alphabase, and convert a large one.

python -m benchmarks.library_formats [PRECURSORS_OF_THE_LARGE_ONE]
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import DATA, PEPCAST, hardware, measure
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import FORMATS, NATIVE, write_library
from pepcast.runtime import ledger

SOURCE = DATA / "dia" / "hela_ms2pip_library.tsv.gz"
PEER_PRECURSORS = 10_000


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    with ledger.muted():
        work()
    return time.process_time() - start


def each_format(library: Library, folder: Path) -> None:
    print("format: precursors a CPU second written, read; bytes a precursor")
    for name, format in FORMATS.items():
        path = folder / f"{name}{format.extensions[0]}"
        written = len(library) / seconds(partial(write_library, library, path, format))
        read = "-"
        if name != "proteinpilot":
            read = f"{len(library) / seconds(partial(read_library, path, ())):,.0f}"
        print(f"  {name}: {written:,.0f}, {read}; {path.stat().st_size / len(library):.0f}")


def beside_alphabase(library: Library, folder: Path) -> None:
    from alphabase.spectral_library.reader import LibraryReaderBase
    from alphabase.spectral_library.translate import translate_to_tsv

    path, peer = folder / "ours.tsv", LibraryReaderBase()
    write = seconds(partial(write_library, library, path, FORMATS["spectronaut"]))
    read = seconds(partial(read_library, path, ()))
    # Its first calls compile, so the second ones are timed.
    peer.import_file(str(path))
    peer_read = seconds(partial(LibraryReaderBase().import_file, str(path)))
    export = partial(
        translate_to_tsv, peer, str(folder / "theirs.tsv"), min_frag_mz=0, multiprocessing=False
    )
    export()
    peer_write = seconds(export)
    print(f"Spectronaut table of {len(library):,} precursors, alphabase against pepcast:")
    print(f"  write {peer_write:.2f} s against {write:.2f} s: {peer_write / write:.1f} times")
    print(f"  read {peer_read:.2f} s against {read:.2f} s: {peer_read / read:.1f} times")


def shuffled_copies(library: Library, precursors: int) -> Iterator[Library]:
    """Simulated targets: the library again and again, each time with other sequences."""
    for seed, start in enumerate(range(0, precursors, len(library))):
        copy = decoy_library(library.take(np.arange(min(len(library), precursors - start))), seed)
        copy.precursors[["decoy", "proteins"]] = False, "P00000"
        yield copy


def convert_large(precursors: int, folder: Path) -> None:
    for source, output in (("large.parquet", "large.tsv"), ("large.tsv", "back.parquet")):
        cost = measure([*PEPCAST, "convert", folder / source, "-o", folder / output])
        print(
            f"convert {source}, about {precursors:,} precursors, to {output}: "
            f"{cost.seconds:.1f} s, {cost.peak_megabytes:.0f} MB"
        )


def in_memory(precursors: int, folder: Path) -> None:
    print(f"read {SOURCE.name}: {seconds(partial(read_library, SOURCE, ())):.2f} s")
    library = read_library(SOURCE, ())
    targets = library.take(~library.precursors["decoy"].to_numpy())
    targets.precursors["rt"] = np.random.default_rng(0).uniform(0, 100, len(targets))
    targets.precursors["ion_mobility"] = np.random.default_rng(1).uniform(0.7, 1.3, len(targets))
    targets = replace(targets, rt_scale="iRT")
    each_format(targets, folder)
    beside_alphabase(targets.take(np.arange(PEER_PRECURSORS)), folder)
    write_library(shuffled_copies(targets, precursors), folder / "large.parquet", NATIVE)


def main() -> None:
    print(hardware(), flush=True)
    precursors = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        # A command's peak memory starts from its parent's, so this process stays small.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(in_memory, precursors, Path(folder)).result()
        convert_large(precursors, Path(folder))


if __name__ == "__main__":
    main()
