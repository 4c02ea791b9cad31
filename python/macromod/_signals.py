"""NumPy arrays to and from the tables that the command reads and writes."""

from __future__ import annotations

import csv
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._command import Flag, PathLike, call

# Arrays by their names, with the axis first. Those of an AC analysis are complex.
Signals = dict[str, NDArray[Any]]
Data = Union[PathLike, Mapping[str, ArrayLike]]


def as_file(data: Data, path: Path) -> Path:
    """Return the file that `data` is, or else `path` with the arrays written to it."""
    if not isinstance(data, Mapping):
        return Path(data)
    columns: dict[str, NDArray[Any]] = {}
    for name, values in ((name, np.asarray(values)) for name, values in data.items()):
        parts = {f"re({name})": values.real, f"im({name})": values.imag}
        columns.update(parts if np.iscomplexobj(values) else {name: values})
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerow(columns)
        np.savetxt(file, np.column_stack(list(columns.values())), fmt="%.17g", delimiter=",")
    return path


def read(path: PathLike, **flags: Flag) -> Signals:
    """Return the signals of any file that `macromod convert` reads, such as a raw file or a table."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        call(["convert", Path(path)], {"out": table, **flags})
        with table.open(encoding="utf-8", newline="") as file:
            names = next(csv.reader(file))
            columns = dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T))
    for name in [name[3:-1] for name in names if name.startswith("re(") and f"im{name[2:]}" in columns]:
        columns[name] = columns.pop(f"re({name})") + 1j * columns.pop(f"im({name})")
    return columns
