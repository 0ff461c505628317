-- name: has_versions
SELECT count(*) FROM sqlite_master WHERE name = 'branchline_schema'

-- name: create_versions
CREATE TABLE IF NOT EXISTS branchline_schema (version INTEGER PRIMARY KEY)

-- name: schema_version
SELECT coalesce(max(version), 0) FROM branchline_schema

-- name: add_version
INSERT INTO branchline_schema VALUES (?)

-- name: insert_entry
-- The place of an erased entry is free, so one below its stream's newest is made to collide with that.
INSERT INTO branchline_log (stream, version, topic, state)
VALUES (?1, max(?2, coalesce((SELECT max(version) FROM branchline_log WHERE stream = ?1), ?2)), ?3, ?4)

-- name: erase_entries
DELETE FROM branchline_log WHERE stream = ? AND version BETWEEN ? AND ?

-- name: replace_entry
UPDATE branchline_log SET topic = ?3, state = ?4 WHERE stream = ?1 AND version = ?2

-- name: page_layout
SELECT * FROM pragma_page_size, pragma_page_count, pragma_auto_vacuum

-- name: last_position
SELECT max(position) FROM branchline_log

-- name: entries
SELECT stream, version, topic, state FROM branchline_log
WHERE stream = ? AND version BETWEEN ? AND ? ORDER BY version LIMIT ?

-- name: entries_backwards
SELECT stream, version, topic, state FROM branchline_log
WHERE stream = ? AND version BETWEEN ? AND ? ORDER BY version DESC LIMIT ?

-- name: notifications
SELECT stream, version, topic, state, position FROM branchline_log
WHERE position BETWEEN :first AND :last
    AND (:topics = '[]' OR topic IN (SELECT value FROM json_each(:topics)))
ORDER BY position LIMIT :limit

-- name: changes
SELECT stream, min(version), min(position), max(position)
FROM (SELECT stream, version, position FROM branchline_log WHERE position > ? ORDER BY position LIMIT ?)
GROUP BY stream ORDER BY 3

-- name: rows
SELECT key, value FROM branchline_views WHERE key >= ? AND key < ? ORDER BY key LIMIT ? OFFSET ?

-- name: rows_backwards
SELECT key, value FROM branchline_views WHERE key >= ? AND key < ? ORDER BY key DESC LIMIT ? OFFSET ?

-- name: count_rows
SELECT count(*) FROM branchline_views WHERE key >= ? AND key < ?

-- name: get_row
SELECT (SELECT value FROM branchline_views WHERE key = ?)

-- name: put_row
INSERT INTO branchline_views VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value

-- name: delete_row
DELETE FROM branchline_views WHERE key = ?

-- name: clear_rows
DELETE FROM branchline_views

-- name: has_fan_out_catalog
SELECT count(*) FROM sqlite_master WHERE name = 'branchline_token_columns'

-- name: has_fan_out_table
SELECT count(*) FROM sqlite_master WHERE name = ?

-- name: all_fan_out_tables
SELECT tbl_name, true FROM sqlite_master WHERE type = 'index' AND name GLOB 'branchline_token_key_*'

-- name: drop_fan_out_table
DROP TABLE "{}"

-- name: missing_fan_out_tables
SELECT count(*) FROM branchline_token_columns
WHERE column_name = '_rest' AND table_name NOT IN (SELECT name FROM sqlite_master)
