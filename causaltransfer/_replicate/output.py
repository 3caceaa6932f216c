"""Run an experiment and write its files."""

from __future__ import annotations

from pathlib import Path

from .._exceptions import MissingExtraError, warn
from .._io.atomic import replacing, write_text
from .experiments import Experiment
from .figures import draw
from .runs import run_experiment, summarize
from .tables import as_markdown


def files_of(name: str, folder: Path) -> list[Path]:
    """Where the runs, the summary, the tables and the figure go."""
    return [folder / f"{name}{ending}" for ending in ("_runs.csv", ".csv", ".md", ".png")]


def replicate(
    name: str, experiment: Experiment, folder: Path, runs: int, seed: int, n_jobs: int | None
) -> str:
    """Write the experiment's files into a folder that exists, and return its tables."""
    runs_file, summary_file, tables_file, figure_file = files_of(name, folder)
    results = run_experiment(experiment, runs, seed, n_jobs, name)
    write_text(runs_file, results.to_csv(index=False, lineterminator="\n"))
    summary = summarize(results)
    write_text(summary_file, summary.to_csv(index=False, lineterminator="\n"))
    tables = as_markdown(experiment, results, summary)
    write_text(tables_file, tables)
    try:
        figure = draw(experiment, results, summary)
    except MissingExtraError as error:
        warn(f"{str(figure_file)!r} was not written. {error}")
    else:
        with replacing(figure_file) as scratch:
            figure.savefig(scratch, format="png", dpi=130)
    return tables
