"""The example notebook runs, and its map is right."""

import shutil
from pathlib import Path

import nbclient
import nbformat

CHECK = """
steps = original.tas.astype(float).assign_coords(time=range(12))
truth = steps.polyfit("time", 1).polyfit_coefficients.sel(degree=1)
assert trend["value"].dims == ("lat", "lon") and float((trend.high - trend.low).max()) < 0.1
assert 0.99 < float(((trend.low <= truth) & (truth <= trend.high)).mean())
"""


def test_the_notebook_goes_from_netcdf_to_a_trend_map(
    netcdf: Path, tmp_path: Path
) -> None:
    for folder in ("data", "examples"):
        (tmp_path / folder).mkdir()
    shutil.copy(netcdf, tmp_path / "data")
    notebook = nbformat.read(netcdf.parents[1] / "examples/trend.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECK))
    nbclient.execute(notebook, cwd=str(tmp_path / "examples"), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
