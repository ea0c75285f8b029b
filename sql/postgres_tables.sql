-- PostgreSQL: the tables and views of the database, and whether each can be named without its schema.
SELECT nspname::text, relname::text, pg_table_is_visible(pg_class.oid)
FROM pg_class
JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|information_schema$)'
ORDER BY nspname, relname
