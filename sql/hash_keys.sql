-- The first 64 bits of each text's MD5, in order. Unlike DuckDB's own hash, it is the same in every version.
SELECT ('0x' || left(md5(text), 16))::UBIGINT AS key
FROM keys
