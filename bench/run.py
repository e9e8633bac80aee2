"""Runs the named parts of the benchmark, or all of them."""

import sys

import accuracy
import bandwidths
import busy
import changes
import dashboards
import speed
import statements
import wide

PARTS = {
    "bandwidths": bandwidths.headlines,
    "grid": bandwidths.grid,
    "accuracy": accuracy.accuracy,
    "wide": wide.wide,
    "queries": speed.queries,
    "statements": statements.statements,
    "dashboards": dashboards.dashboards,
    "busy": busy.busy,
    "changes": changes.changes,
    "steady": changes.steady,
    "builds": speed.builds,
    "shards": speed.shards,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"unknown part {', '.join(unknown)}; the parts are {', '.join(PARTS)}")
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
