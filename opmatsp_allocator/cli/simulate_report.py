"""What `opmatsp simulate` prints. JSON and CSV have all `Figures`, and the table has `_COLUMNS`."""

import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from opmatsp_allocator.files.tables import Cell, format_csv, format_table, printable
from opmatsp_allocator.sim.run import Figures, TrafficFigures
from opmatsp_allocator.sim.sizing import Row, Targets, rule_names, smallest_fleets
from opmatsp_allocator.sim.sweep import NEAREST, Workload


class _Column(NamedTuple):
    title: str
    digits: int | None
    """None for a share, which is shown in per cent."""
    with_spread: bool = False

    def cell(self, value: float) -> Cell:
        return f"{value:.0%}" if self.digits is None else round(value, self.digits)


_COLUMNS = {
    "throughput": _Column("tasks/h", 0, with_spread=True),
    "mean_wait": _Column("mean wait s", 1),
    "p95_wait": _Column("p95 wait s", 1, with_spread=True),
    "empty_travel": _Column("empty m", 0),
    "utilisation": _Column("utilisation", None),
    "blocked_time": _Column("blocked s", 0),
    "blocked_share": _Column("blocked", None),
}
_TARGETS = {
    "throughput": "at least {:g} tasks an hour",
    "mean_wait": "a mean wait of at most {:g} s",
    "p95_wait": "a 95th-percentile wait of at most {:g} s",
}
_NOTE = "Robots do not block each other in this simulation."
_TRAFFIC_NOTE = "Robots block each other, under the same traffic control for both rules."


def report(rows: Sequence[Row], workload: Workload, targets: Targets, shape: str) -> str:
    seeds = max(len(row.runs) for row in rows)
    names = [it.name for it in fields(TrafficFigures if workload.traffic else Figures)]
    if shape == "table":
        note = _TRAFFIC_NOTE if workload.traffic else _NOTE
        spread = f" Means of {seeds} seeds, with their range." if seeds > 1 else ""
        parts = [_table(rows, names, targets, seeds > 1), f"{workload}.{spread} {note}"]
        if targets.given():
            parts.append(_verdict(rows, targets, seeds > 1))
        return "\n\n".join(parts) + "\n"
    results = [_fields(row, names, targets, seeds > 1) for row in rows]
    if any(row.reason for row in rows):
        results = [it | {"reason": row.reason} for it, row in zip(results, rows, strict=True)]
    if shape == "csv":
        return format_csv(list(results[0]), [list(result.values()) for result in results])
    document: dict[str, Any] = {
        "tasks": len(workload.stream),
        "rate": workload.rate,
        "results": results,
    }
    if targets.given():
        smallest = smallest_fleets(rows, targets).items()
        document["targets"] = targets.given()
        document["smallest_fleets"] = [it._asdict() | {"robots": size} for it, size in smallest]
    return json.dumps(document) + "\n"


def _fields(row: Row, names: list[str], targets: Targets, with_spread: bool) -> dict[str, Any]:
    result: dict[str, Any] = {"robots": row.robots, **row.rule._asdict()}
    spreads = {name: row.spread(name) if row.runs else None for name in names}
    result |= {name: spread and spread.mean for name, spread in spreads.items()}
    for name, spread in spreads.items() if with_spread else ():
        result |= {f"{name}_min": spread and spread.least, f"{name}_max": spread and spread.most}
    if targets.given():
        result["meets_targets"] = targets.met_by(row)
    return result


def _table(rows: Sequence[Row], names: list[str], targets: Targets, with_spread: bool) -> str:
    columns: list[tuple[str, list[Cell]]] = [
        ("robots", [row.robots for row in rows]),
        ("dispatch", [row.rule.dispatch for row in rows]),
        ("window s", [row.rule.window for row in rows]),
    ]
    for name in (name for name in _COLUMNS if name in names):
        column = _COLUMNS[name]
        spreads = [row.spread(name) if row.runs else None for row in rows]
        columns.append((column.title, [column.cell(it.mean) if it else None for it in spreads]))
        if with_spread and (column.with_spread or name in targets.given()):
            ranges = [f"({it.least:.0f}-{it.most:.0f})" if it else None for it in spreads]
            columns.append(("", [*ranges]))
    nearest = {row.robots: row for row in rows if row.rule == NEAREST}
    columns.append(("empty travel", [_change(row, nearest.get(row.robots)) for row in rows]))
    if targets.given():
        columns.append(("target", ["met" if targets.met_by(row) else "missed" for row in rows]))
    titles, cells = zip(*columns, strict=True)
    lines = format_table(titles, zip(*cells, strict=True)).split("\n")
    # A reason stands where the figures would, and does not widen their columns.
    indent = lines[0].index("window s") + len("window s")
    for number, row in enumerate(rows, 1):
        if row.reason:
            reason = printable(row.reason.partition("\n")[0])
            lines[number] = f"{lines[number][:indent]:{indent}}  {reason}"
    return "\n".join(lines)


def _change(row: Row, nearest: Row | None) -> str | None:
    if row is nearest or not (row.runs and nearest and nearest.runs):
        return None
    before = nearest.spread("empty_travel").mean
    return f"{row.spread('empty_travel').mean / before - 1:+.0%}" if before else None


def _verdict(rows: Sequence[Row], targets: Targets, with_spread: bool) -> str:
    wanted = " and ".join(_TARGETS[name].format(it) for name, it in targets.given().items())
    lines = [f"The smallest fleet with {wanted}{', on every seed' * with_spread}:"]
    names = rule_names(rows)
    for rule, size in smallest_fleets(rows, targets).items():
        met = {row.robots: targets.met_by(row) for row in rows if row.rule == rule}
        answer = f"none of the sizes tried, up to {max(met)}"
        if size:
            answer = f"{size} robot{'s' * (size != 1)}"
            if size > 1 and size - 1 not in met:
                answer += f" ({size - 1} not tried)"
            if larger := [str(other) for other in sorted(met) if other > size and not met[other]]:
                answer += f", but missed with {', '.join(larger)}"
        lines.append(f"  {names[rule]}: {answer}")
    return "\n".join(lines)
