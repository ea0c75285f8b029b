-- The minimum, median or maximum over the chosen leaves, by group and period.
-- Unlike a sum, it has to be taken after each leaf is accumulated to the interval asked for.
WITH accumulated AS (
    SELECT
        members.__group,
        terms.period,
        CASE WHEN count(actual) = count(*) THEN sum({times}weight * actual) END AS actual,
        sum({times}weight * CASE WHEN terms.open THEN coalesce(actual, predict) ELSE predict END) AS predict,
        sum({times}weight * coalesce(actual, predict)) AS filled,
        bool_and(nonnegative{positive}) AS nonnegative
    FROM read_parquet({files}, hive_partitioning = false) AS leaves
    JOIN members USING (__series)
    JOIN terms USING (date)
    GROUP BY __series, members.__group, terms.period
    -- A leaf that begins inside a period is left out of it.
    HAVING count(*) = any_value(terms.size)
)

SELECT
    __group,
    period AS date,
    count(*) AS series,
    count(actual) AS observed,
    bool_and(nonnegative)::INTEGER AS nonnegative,
    {statistic}(actual) AS actual,
    {statistic}(predict) AS predict,
    {statistic}(filled) AS filled
FROM accumulated
GROUP BY __group, period
