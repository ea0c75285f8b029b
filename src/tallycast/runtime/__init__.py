"""Carries out tasks: jobs and their cache keys, the three runners, and Prefect servers."""

import os
import warnings

# Prefect reports its use from the moment that it is imported, unless this is set.
os.environ.setdefault("DO_NOT_TRACK", "1")
# A run keeps nothing there, so a read-only home is no fault.
warnings.filterwarnings("ignore", "Failed to create the Prefect home directory")
