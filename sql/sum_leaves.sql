-- Accumulates the chosen leaves, by group and fine period.
WITH chosen AS (
    SELECT *
    FROM read_parquet({files}, hive_partitioning = false) AS leaves
    {join_members}
)

SELECT
    {group} AS __group,
    date,
    count(*) AS series,
    count(actual) AS observed,
    bool_and(nonnegative{positive})::INTEGER AS nonnegative,
    sum({times}actual) AS actual,
    sum({times}predict) AS predict,
    sum({times}coalesce(actual, predict)) AS filled
    {more}
FROM chosen
GROUP BY ALL
