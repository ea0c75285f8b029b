"""Learns from a sample of all series what none shows alone, and blends it into each series' forecast.

The constants of these modules were chosen on the panels of perf/learning.py, and are the same for all data.
"""
