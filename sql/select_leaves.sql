-- Some columns of the chosen leaves, over a run of periods. `__group` is each leaf's row in the result.
SELECT __group, date, {columns}
FROM read_parquet({files}, hive_partitioning = false) AS leaves
JOIN members USING (__series)
WHERE date >= {first} AND date < {end}
