"""Which of a dataset's variables a single bound is for, as the command line has it."""

import re

import numpy as np
import xarray as xr

from topiq._skeleton import is_packed

# Attributes that name the variables which describe a grid.
REFERENCES = (
    "coordinates",
    "bounds",
    "climatology",
    "edges",
    "cell_measures",
    "formula_terms",
    "grid_mapping",
    "geometry",
    "node_coordinates",
)
GRID_NAMES = {"cell_area", "latitude", "longitude", "lat", "lon"}
GRID_UNITS = re.compile(r"degrees?_?(north|east|n|e)|\w+ since .*", re.IGNORECASE)
# Below this a variable is smaller than a lossy array's metadata.
FEWEST_CELLS = 1024


def fields_of(dataset: xr.Dataset) -> list[str]:
    """All but the grid, flags, integers and small variables."""
    notes = [
        variable.encoding | variable.attrs for variable in dataset.variables.values()
    ]
    references = " ".join(
        str(each.get(key, "")) for each in notes for key in REFERENCES
    )
    # A word before a colon is a key.
    named = re.sub(r"\S+:", " ", references).replace(",", " ").split()
    return [
        str(name)
        for name, array in dataset.data_vars.items()
        if name not in named and _is_field(array)
    ]


def _is_field(array: xr.DataArray) -> bool:
    attrs, encoding = array.attrs, array.encoding
    # xarray makes floats of integers that have a fill value.
    was_float = np.dtype(encoding.get("dtype", array.dtype)).kind == "f" or is_packed(
        encoding
    )
    is_grid = {
        str(array.name).lower(),
        str(attrs.get("standard_name")),
    } & GRID_NAMES or GRID_UNITS.fullmatch(str(attrs.get("units")))
    is_flags = "flag_values" in attrs or "flag_masks" in attrs
    return (
        array.dtype.kind == "f"
        and was_float
        and array.size >= FEWEST_CELLS
        and not (is_grid or is_flags)
    )
