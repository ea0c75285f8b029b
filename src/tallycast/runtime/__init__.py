"""Carries out tasks: jobs and their cache keys, the three runners, and Prefect servers."""

import os

# Prefect reports its use from the moment that it is imported, unless this is set.
os.environ.setdefault("DO_NOT_TRACK", "1")
