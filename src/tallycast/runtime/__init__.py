"""Carries out tasks: jobs and their cache keys, the three runners, and Prefect servers."""
