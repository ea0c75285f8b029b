-- All that a table holds of the chosen leaves, in order.
SELECT *
FROM read_parquet({files}, hive_partitioning = false) AS leaves
WHERE __series IN (SELECT __series FROM members)
ORDER BY {order}
