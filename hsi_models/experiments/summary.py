"""From trials to a table."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hsi_models.experiments.config import Experiment, Point, as_point, split_column
from hsi_models.experiments.journal import Trial
from hsi_models.experiments.measures import MEASURES, STATISTICS, Measure
from hsi_models.results.spectra_csv import FORMULA_START

_SLACK = np.array([0.5, 0.01])
"""Degrees of SAD, and RMSE, within which a reference is itself in doubt."""


@dataclass(frozen=True)
class Column:
    name: str
    statistic: str

    @property
    def measure(self) -> Measure:
        return MEASURES[self.name.partition(".")[0]]

    @property
    def quantity(self) -> str:
        return f"{self.measure.label} {self.name.partition('.')[2]}".strip()

    @property
    def heading(self) -> str:
        return self.quantity if self.statistic == "median" else f"{self.statistic} {self.quantity}"

    def format(self, value: float) -> str:
        decimals = 0 if self.statistic == "sum" else self.measure.decimals
        return "" if np.isnan(value) else f"{value:.{decimals}f}"


class Summary:
    """The trials of an experiment, grouped by point of the sweep and by method."""

    def __init__(self, experiment: Experiment, trials: Sequence[Trial]) -> None:
        self.experiment = experiment
        self.points = list(experiment.scenes())
        self.failures = [trial for trial in trials if trial.error is not None]
        self._groups: dict[tuple[Point, str], list[Trial]] = defaultdict(list)
        for trial in trials:
            self._groups[trial.point, trial.method].append(trial)
        measured = dict.fromkeys(name for trial in trials for name in trial.values)
        measured |= dict.fromkeys(["score"] if self._scored_points() else [])
        self.columns = [
            Column(name, statistic)
            for wanted, statistic in map(split_column, experiment.columns)
            for name in [n for n in measured if n.partition(".")[0] == wanted]
        ]

    def samples(self, point: Point, method: str, column: Column) -> list[float]:
        """One value for each trial. A trial that lacks what the others have counts as failed."""
        trials = self._groups[point, method]
        answers = [trial.values for trial in trials if trial.error is None]
        if answers and not any(column.name in answer for answer in answers):
            return []  # The measure does not apply to this method.
        values = (trial.values.get(column.name, column.measure.if_failed) for trial in trials)
        return [value for value in values if not np.isnan(value)]

    def value(self, point: Point, method: str, column: Column) -> float:
        if column.name == "score":
            return self._score(point, method)
        samples = self.samples(point, method, column)
        return STATISTICS[column.statistic](samples) if samples else np.nan

    def table(self) -> list[list[str]]:
        """The heading, then a row for each point and method."""
        experiment = self.experiment
        rows = [[*experiment.sweep, "method", "failed", *(c.heading for c in self.columns)]]
        for point in self.points:
            for method in experiment.methods:
                failed = sum(trial.error is not None for trial in self._groups[point, method])
                cells = [c.format(self.value(point, method, c)) for c in self.columns]
                rows.append([*point, method, str(failed), *cells])
            for quoted in experiment.quoted:
                if as_point(quoted.at.get(name) for name in experiment.sweep) == point:
                    cells = [
                        c.format(quoted.values.get(c.name, np.nan)) * (c.statistic == "median")
                        for c in self.columns
                    ]
                    rows.append([*point, f"{quoted.method} (quoted from the paper)", "", *cells])
        return rows

    def remarks(self) -> list[str]:
        experiment = self.experiment
        lines = [
            f"Trials: {experiment.trials}, from seed {experiment.seed}. "
            "Figures are medians unless the heading says otherwise.",
            experiment.note,
            *self._overall_scores(),
        ]
        if self.failures:
            first = self.failures[0]
            lines.append(
                f"Trials that gave no answer, and count as the worst result: {len(self.failures)}. "
                f"The first was {first.method} with seed {first.seed}: {first.error}"
            )
        return [line for line in lines if line]

    def _scored_points(self) -> list[Point]:
        return [point for point in self.points if point[:1] and point[0] in self.experiment.peers]

    def _score(self, point: Point, method: str) -> float:
        """The geometric mean of two errors over the peer's, each with a little added."""
        if point not in self._scored_points():
            return np.nan
        errors = [self.value(point, method, Column(name, "median")) for name in ("sad", "rmse")]
        ratios = (np.array(errors) + _SLACK) / (np.array(self.experiment.peers[point[0]]) + _SLACK)
        return float(np.sqrt(ratios.prod()))

    def _overall_scores(self) -> Iterator[str]:
        points, methods = self._scored_points(), self.experiment.methods
        if not points:
            return
        logs = np.log([[self._score(point, method) for point in points] for method in methods])
        rows = dict(zip(methods, logs, strict=True))
        if self.experiment.leave_one_out:
            chosen = (logs.sum(axis=1, keepdims=True) - logs).argmin(axis=0)
            rows["each scene left out of the choice among these"] = logs[chosen, range(len(points))]
        for name, row in rows.items():
            worst = f"{np.exp(row.max()):.2f} on {points[row.argmax()][0]}"
            overall = f"{np.exp(row.mean()):.2f} over {len(points)} scenes"
            yield f"Score of {name}: {overall}, and at worst {worst}."

    def as_csv(self) -> str:
        heading, *rows = self.table()
        words = len(self.experiment.sweep)
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerow(map(_as_text, heading))
        writer.writerows([*row[:words], _as_text(row[words]), *row[words + 1 :]] for row in rows)
        return buffer.getvalue()

    def as_markdown(self) -> str:
        heading, *rows = self.table()
        lines = [
            "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
            for row in (heading, ["---"] * len(heading), *rows)
        ]
        text = "\n\n".join([self.experiment.description, "\n".join(lines), *self.remarks()])
        return text.replace("<", "&lt;") + "\n"


def _as_text(cell: str) -> str:
    return FORMULA_START.sub(r"\1'", cell)
