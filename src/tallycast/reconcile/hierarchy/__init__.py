"""Lets fixed groupings and planners' locks inform the leaves.

Every step has one shape: sum the leaves into nodes a shard at a time, solve among the nodes, and write
the solution back to the leaves a shard at a time.
"""
