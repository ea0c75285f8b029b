-- PostgreSQL: the columns of a table in order, each with its type.
SELECT attname::text, format_type(atttypid, atttypmod)
FROM pg_attribute
WHERE attrelid = {table}::regclass AND attnum > 0 AND NOT attisdropped
ORDER BY attnum
