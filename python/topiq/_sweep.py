"""Running a sweep, and reading its tables."""

import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from _topiq import LAUNCHER
from _topiq.errors import InputError, TopiqError
from topiq._calls import PathLike, warn


def sweep(
    config: PathLike | None = None,
    *,
    out: PathLike,
    datasets: Sequence[str] = (),
    compressors: Sequence[str] = (),
    rel_bounds: Sequence[float] = (),
    jobs: int | None = None,
    flags: Sequence[str] = (),
) -> dict[str, pd.DataFrame]:
    """Run `topiq sweep`, and return its `tables`. Running it again resumes it.

    Args:
        config: A config file, or the name of a built-in one; the default sweep if None.
        out: The folder for the tables and `report.html`.
        datasets: Run only these.
        compressors: Run these in place of the config's.
        rel_bounds: Run these in place of all the config's bounds.
        jobs: How many units run at once; one for each core if None.
        flags: Any others of the command's, such as `["--skip-costly"]`.

    Raises:
        TopiqError: As well as for a bad config, if a round trip failed or broke its bound.
            The tables are then still written.
    """
    command = [*LAUNCHER, "sweep", f"--out={Path(out)}"]
    lists = {"dataset": datasets, "compressor": compressors, "bound": rel_bounds}
    for flag, items in lists.items():
        command += [
            f"--{flag}={item}"
            for item in ([items] if isinstance(items, str) else items)
        ]
    command += [] if jobs is None else [f"--jobs={jobs}"]
    if config is not None:
        command.append(f"./{config}" if str(config).startswith("-") else str(config))
    errors: list[str] = []
    with subprocess.Popen(
        [*command, *flags],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        try:
            for line in process.stderr or ():
                if errors or line.startswith("error: "):
                    errors.append(line.removeprefix("error: "))
                elif line.startswith("warning: "):
                    warn([line.removeprefix("warning: ").strip()])
                else:
                    print(line, end="", file=sys.stderr)
        except BaseException:
            # It stops its workers, and keeps the units that are done.
            process.terminate()
            process.wait()
            raise
    if process.returncode:
        raise TopiqError(
            "".join(errors).strip()
            or f"the sweep ended with status {process.returncode}"
        )
    return tables(out)


def tables(folder: PathLike) -> dict[str, pd.DataFrame]:
    """Read a sweep's tables by name, such as `compression`, `calibration` and `bd_rate`."""
    paths = sorted(path for path in Path(folder).iterdir() if path.suffix == ".csv")
    if not paths:
        raise InputError(
            f"{folder} holds no table; if its sweep ran in shards, run `topiq report`"
        )
    return {path.stem: _table(path) for path in paths}


def _table(path: Path) -> pd.DataFrame:
    # A dataset may be called `NA` or `2005`, and stays text.
    names = dict.fromkeys(["dataset", "field", "compressor", "reference", "qoi"], str)
    table = pd.read_csv(
        path,
        dtype=names,
        keep_default_na=False,
        na_values=["", "NaN"],
    )
    # The apostrophe is there for spreadsheets, which would run the text.
    return table.replace(re.compile(r"^'(?= *[-=+@\t\r])"), "", regex=True)
