-- name: append
-- The place of an erased entry is free, so nothing is added unless every stream ends below its
-- first new version. The last three arrays have each stream once.
SELECT * FROM branchline_append(%b::text[], %b::bigint[], %b::text[], %b::bytea[])
WHERE NOT EXISTS (SELECT FROM branchline_read_log(%b::text[], %b::bigint[], %b::bigint[], 1, true))

-- name: append_and_notify
SELECT added.position
FROM branchline_append(%b::text[], %b::bigint[], %b::text[], %b::bytea[]) AS added (position),
    pg_notify('branchline_log', %b::text)
WHERE NOT EXISTS (SELECT FROM branchline_read_log(%b::text[], %b::bigint[], %b::bigint[], 1, true))

-- name: read_committed
SET TRANSACTION ISOLATION LEVEL READ COMMITTED

-- name: wait_for_writers
SELECT branchline_take_turn('branchline_log')::text

-- name: begin_erasure
-- Whatever the statistics say, only a walk along the index costs no more in a larger store.
SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
SET LOCAL enable_seqscan = off;
SET LOCAL enable_hashjoin = off;
SET LOCAL enable_mergejoin = off;
SET LOCAL jit = off

-- name: erase_entries
DELETE FROM branchline_log e
USING unnest(%b::text[], %b::bigint[], %b::bigint[]) AS part (stream, first, last)
WHERE e.stream = part.stream AND e.version BETWEEN part.first AND part.last

-- name: needs_reindexing
-- A new index takes about 20 bytes an entry for positions and 70 for streams. The sizes are those of
-- the last vacuum, so the work is done only after more has been erased than is left.
SELECT (sum(i.relpages) > 16 + sum(i.reltuples) * 120 / 8192 OR NOT bool_and(indisvalid))
    AND bool_and(pg_has_role(i.relowner, 'USAGE'))
    AND NOT EXISTS (SELECT FROM pg_stat_progress_create_index WHERE relid = 'branchline_log'::regclass)
FROM pg_index JOIN pg_class i ON i.oid = indexrelid
WHERE indrelid = 'branchline_log'::regclass AND starts_with(i.relname, 'branchline_log_') AND indisunique

-- name: limit_lock_waits
SET lock_timeout = '5s'

-- name: unfinished_indexes
SELECT indexrelid::regclass::text FROM pg_index JOIN pg_class i ON i.oid = indexrelid
WHERE indrelid = 'branchline_log'::regclass AND NOT indisvalid AND i.relname ~ '_cc(new|old)[0-9]*$'

-- name: reindex_log
REINDEX TABLE CONCURRENTLY branchline_log

-- name: replace_entries
UPDATE branchline_log e SET topic = new.topic, state = new.state
FROM unnest(%b::text[], %b::bigint[], %b::text[], %b::bytea[]) AS new (stream, version, topic, state)
WHERE e.stream = new.stream AND e.version = new.version

-- name: notify
SELECT pg_notify('branchline_log', %s)::text

-- name: listen
LISTEN branchline_log

-- name: positions_if_stored
SELECT e.position
FROM unnest(%b::text[], %b::bigint[], %b::text[], %b::bytea[]) AS sent (stream, version, topic, state)
JOIN branchline_log e USING (stream, version)
WHERE e.topic = sent.topic AND e.state = sent.state
ORDER BY e.position

-- name: may_stage
SELECT has_database_privilege(current_database(), 'TEMPORARY')

-- name: lock_log
SELECT branchline_take_turn('branchline_log')

-- name: copy_to_log
COPY branchline_log (stream, version, topic, state) FROM STDIN (FORMAT binary)

-- name: create_staging
CREATE TEMPORARY TABLE branchline_staged (
    n bigint GENERATED ALWAYS AS IDENTITY, stream text, version bigint, topic text, state bytea
) ON COMMIT DROP

-- name: copy_to_staging
COPY branchline_staged (stream, version, topic, state) FROM STDIN (FORMAT binary)

-- name: append_staged
DO $$ BEGIN
    PERFORM branchline_take_turn('branchline_log');
    INSERT INTO branchline_log (stream, version, topic, state)
    SELECT stream, version, topic, state FROM branchline_staged ORDER BY n;
END $$

-- name: read_log
SELECT * FROM branchline_read_log(%b::text[], %b::bigint[], %b::bigint[], %b::bigint, %b)

-- name: read_last
SELECT * FROM branchline_read_log(%b::text[], %b::bigint[], %b::bigint[], 1, true)

-- name: last_position
SELECT max(position) FROM branchline_log

-- name: notifications
SELECT stream, version, topic, state, position FROM branchline_log
WHERE position BETWEEN %(first)s AND %(last)s
    AND (cardinality(%(topics)s::text[]) = 0 OR topic = ANY (%(topics)s::text[]))
ORDER BY position LIMIT %(limit)s

-- name: changes
SELECT stream, min(version), min(position), max(position)
FROM (
    SELECT stream, version, position FROM branchline_log WHERE position > %s ORDER BY position LIMIT %s
) AS stretch
GROUP BY stream ORDER BY 3

-- name: read_views
SELECT * FROM branchline_read_views(
    %b::bytea[], %b::bytea[], %b::bigint[], %b::boolean[], %b::bigint[]
)

-- name: count_rows
SELECT count(*) FROM branchline_views WHERE key >= %b AND key < %b

-- name: write_views
SELECT branchline_write_views(%b::bytea[], %b::bytea[], %b::bytea, %b::bytea)

-- name: clear_rows
DO $$ BEGIN
    PERFORM branchline_take_turn('branchline_views');
    DELETE FROM branchline_views;
END $$

-- name: begin_fan_out_write
SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
SET LOCAL lock_timeout = '2s';
-- A young table has no statistics, and a scan for each arm would make a fan-out quadratic.
SET LOCAL enable_seqscan = off;
SET LOCAL jit = off;
SELECT pg_advisory_xact_lock(1651666030, 1)

-- name: has_fan_out_catalog
-- Not that of another store, further along the search_path.
SELECT count(*) FROM pg_class catalog, pg_class log
WHERE catalog.oid = to_regclass('branchline_token_columns') AND log.oid = 'branchline_log'::regclass
    AND catalog.relnamespace IN (log.relnamespace, to_regnamespace(quote_ident(current_schema())))

-- name: has_fan_out_table
SELECT count(to_regclass(quote_ident(?)))

-- name: all_fan_out_tables
SELECT made.relname, pg_has_role(made.relowner, 'USAGE')
FROM pg_class key JOIN pg_index ON indexrelid = key.oid JOIN pg_class made ON made.oid = indrelid
WHERE key.relname ~ '^branchline_token_key_' AND pg_table_is_visible(made.oid)
    AND made.relnamespace IN (
        (SELECT relnamespace FROM pg_class WHERE oid = 'branchline_log'::regclass),
        to_regnamespace(quote_ident(current_schema()))
    )

-- name: drop_fan_out_table
-- A user's view of the table must not hold up an erasure.
DROP TABLE "{}" CASCADE

-- name: missing_fan_out_tables
SELECT count(*) FROM branchline_token_columns
WHERE column_name = '_rest' AND to_regclass(quote_ident(table_name)) IS NULL
