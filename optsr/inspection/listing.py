"""The table of a user's variables."""

import math
from collections.abc import Sequence
from typing import Any

from optsr._inputs import InputError
from optsr.inspection.advice import advice
from optsr.inspection.sources import REAL, Source, formula_names, sources_in
from optsr.loading.load import PROBLEM_ROLES
from optsr.readers.catalog import Catalog
from optsr.readers.variable import CELLS, Variable, size_text
from optsr.report.table import Column, Table
from optsr.storage.versions import is_ours

_COLUMNS = [
    *(Column(key, key) for key in ("file", "variable", "shape", "content")),
    Column("gain_db", "mean gain (dB)", ".1f"),
]
_LONGEST_TEXT = 40


def inspect(paths: Sequence[str], decimal: str | None = None) -> Table:
    catalog = Catalog(paths, None, PROBLEM_ROLES, decimal)
    is_ours(catalog.variables)  # for its refusal of a later format
    rows, sources = [], list[Source]()
    for variable, name in zip(catalog.variables, formula_names(catalog.variables), strict=True):
        row = {"file": str(variable.path), "variable": name, "shape": size_text(variable.shape) or "-"}
        try:
            found = sources_in(variable, name)
            rows += [row | cells for cells in _describe(variable, found)]
            sources += found
        except InputError as error:
            rows.append(row | {"content": str(error), "gain_db": math.nan})
    columns = _COLUMNS[len(paths) == 1 :]
    return Table(f"Variables in {catalog}: {len(catalog.variables)}", columns, rows, advice(catalog, sources, decimal))


def _describe(variable: Variable, sources: Sequence[Source]) -> list[dict[str, Any]]:
    """One row, or one for each field of a struct array."""
    is_number = variable.kind == "numbers" and math.prod(variable.shape) == 1 and sources[0].nature == REAL
    if variable.kind == "text" or is_number:
        return [{"content": repr(variable.scalar())[:_LONGEST_TEXT], "gain_db": math.nan}]
    if not sources:
        return [{"content": "empty" if variable.kind == "numbers" else variable.kind, "gain_db": math.nan}]
    rows = []
    for source in sources:
        content = source.nature + ", with NaN or infinity" * math.isnan(source.gain_db)
        if source.outer:
            content = f"{'cells' if variable.kind == CELLS else 'fields'} of {size_text(source.shape)}, {content}"
        rows.append({"variable": source.name, "content": content, "gain_db": source.gain_db})
    return rows
