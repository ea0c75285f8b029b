-- The past errors of the chosen leaves, each with its group.
SELECT * EXCLUDE (__series)
FROM read_parquet({files}, hive_partitioning = false) AS leaves
JOIN members USING (__series)
