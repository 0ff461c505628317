CREATE TABLE branchline_shelf (LIKE branchline_views INCLUDING ALL);

CREATE FUNCTION branchline_write_shelf(
    keys bytea[], new_values bytea[], expected_key bytea, expected_value bytea
) RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    PERFORM branchline_take_turn('branchline_shelf');
    IF expected_key IS NOT NULL AND expected_value IS DISTINCT FROM
        (SELECT value FROM branchline_shelf WHERE key = expected_key FOR SHARE)
    THEN
        RETURN false;
    END IF;
    DELETE FROM branchline_shelf
    WHERE key = ANY (ARRAY(SELECT k FROM unnest(keys, new_values) AS c (k, v) WHERE v IS NULL));
    INSERT INTO branchline_shelf
    SELECT k, v FROM unnest(keys, new_values) AS c (k, v) WHERE v IS NOT NULL
    ON CONFLICT (key) DO UPDATE SET value = excluded.value;
    RETURN true;
END $$;

-- STABLE, so that every range is read from the same snapshot.
CREATE FUNCTION branchline_read_shelf(
    starts bytea[], stops bytea[], limits bigint[], backwards boolean[], offsets bigint[]
) RETURNS TABLE (part int, key bytea, value bytea)
LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    FOR n IN 1 .. cardinality(starts) LOOP
        IF backwards[n] THEN
            RETURN QUERY SELECT n, v.key, v.value FROM branchline_shelf v
            WHERE v.key >= starts[n] AND v.key < stops[n]
            ORDER BY v.key DESC LIMIT limits[n] OFFSET offsets[n];
        ELSE
            RETURN QUERY SELECT n, v.key, v.value FROM branchline_shelf v
            WHERE v.key >= starts[n] AND v.key < stops[n]
            ORDER BY v.key LIMIT limits[n] OFFSET offsets[n];
        END IF;
    END LOOP;
END $$;
