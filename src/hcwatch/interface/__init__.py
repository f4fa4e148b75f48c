"""Studies and charts from Python: a thin front over the planner and the jobs that the workflow runs."""
