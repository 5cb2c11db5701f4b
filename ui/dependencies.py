"""Which job makes the input of another."""

from collections.abc import Sequence

from pepcast.runtime.outputs.overwrite import own_result
from pepcast.ui.catalogue import Field
from pepcast.ui.form import Form


def makers_of(taker: Form, earlier: Sequence[Form]) -> dict[str, Form]:
    """For each input that one of the `earlier` jobs makes, the last that does."""
    return {
        name: maker
        for maker in earlier
        for field, name in taker.inputs
        if _makes(maker, taker, field, name)
    }


def _makes(maker: Form, taker: Form, field: Field, name: str) -> bool:
    """A folder may also hold the user's own files, and the results of other commands."""
    if maker.output is None or not taker.workspace.holds(name):
        return False
    output, path = (maker.workspace.root / maker.output).resolve(), taker.workspace.resolve(name)
    if not maker.layout.fills_folder:
        return path == output
    if path == output:
        return taker.name == "report" or maker.name in _commands_read(taker, field)
    if not path.is_relative_to(output):
        return False
    result = own_result(output, maker.name)
    files = result.names if result else []
    return not path.exists() or any((output / file).is_relative_to(path) for file in files)


def _commands_read(taker: Form, field: Field) -> tuple[str, ...]:
    if field.name == "models":
        return "train", "finetune"
    if taker.name in ("quant dia", "quant ms1"):
        return (taker.name.replace("quant", "search"),)
    return "search dia", "search ms1"
