CREATE TABLE branchline_log (
    position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    version bigint NOT NULL,
    stream text COLLATE "C" NOT NULL,
    topic text NOT NULL,
    state bytea NOT NULL,
    UNIQUE (stream, version)
);

CREATE TABLE branchline_views (
    key bytea PRIMARY KEY,
    value bytea NOT NULL
);

-- Large values arrive compressed.
ALTER TABLE branchline_log ALTER state SET STORAGE EXTERNAL;
ALTER TABLE branchline_views ALTER value SET STORAGE EXTERNAL;

-- Writers to a table take turns until they commit. For the log, that makes the order of positions
-- the order of commits, so a reader that has seen one position can never miss an earlier one.
CREATE FUNCTION branchline_take_turn(guarded regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(1651666030, guarded::oid::int);
END $$;

CREATE FUNCTION branchline_append(streams text[], versions bigint[], topics text[], states bytea[])
RETURNS SETOF bigint LANGUAGE plpgsql AS $$
BEGIN
    PERFORM branchline_take_turn('branchline_log');
    RETURN QUERY
    INSERT INTO branchline_log (stream, version, topic, state)
    SELECT * FROM unnest(streams, versions, topics, states)
    RETURNING position;
END $$;

CREATE FUNCTION branchline_write_views(
    keys bytea[], new_values bytea[], expected_key bytea, expected_value bytea
) RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    PERFORM branchline_take_turn('branchline_views');
    IF expected_key IS NOT NULL AND expected_value IS DISTINCT FROM
        (SELECT value FROM branchline_views WHERE key = expected_key FOR SHARE)
    THEN
        RETURN false;
    END IF;
    DELETE FROM branchline_views
    WHERE key = ANY (ARRAY(SELECT k FROM unnest(keys, new_values) AS c (k, v) WHERE v IS NULL));
    INSERT INTO branchline_views
    SELECT k, v FROM unnest(keys, new_values) AS c (k, v) WHERE v IS NOT NULL
    ON CONFLICT (key) DO UPDATE SET value = excluded.value;
    RETURN true;
END $$;

-- The two readers below always want a walk along an index. The planner cannot see their bounds,
-- and left alone may scan a young table, or compile a query that returns one row.
CREATE FUNCTION branchline_read_log(
    streams text[], firsts bigint[], lasts bigint[], most bigint, backwards boolean
) RETURNS TABLE (part int, version bigint, topic text, state bytea)
LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    FOR n IN 1 .. cardinality(streams) LOOP
        IF backwards THEN
            RETURN QUERY SELECT n, e.version, e.topic, e.state FROM branchline_log e
            WHERE e.stream = streams[n] AND e.version BETWEEN firsts[n] AND lasts[n]
            ORDER BY e.version DESC LIMIT most;
        ELSE
            RETURN QUERY SELECT n, e.version, e.topic, e.state FROM branchline_log e
            WHERE e.stream = streams[n] AND e.version BETWEEN firsts[n] AND lasts[n]
            ORDER BY e.version LIMIT most;
        END IF;
    END LOOP;
END $$;

-- STABLE, so that every range is read from the same snapshot.
CREATE FUNCTION branchline_read_views(
    starts bytea[], stops bytea[], limits bigint[], backwards boolean[], offsets bigint[]
) RETURNS TABLE (part int, key bytea, value bytea)
LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    FOR n IN 1 .. cardinality(starts) LOOP
        IF backwards[n] THEN
            RETURN QUERY SELECT n, v.key, v.value FROM branchline_views v
            WHERE v.key >= starts[n] AND v.key < stops[n]
            ORDER BY v.key DESC LIMIT limits[n] OFFSET offsets[n];
        ELSE
            RETURN QUERY SELECT n, v.key, v.value FROM branchline_views v
            WHERE v.key >= starts[n] AND v.key < stops[n]
            ORDER BY v.key LIMIT limits[n] OFFSET offsets[n];
        END IF;
    END LOOP;
END $$;
