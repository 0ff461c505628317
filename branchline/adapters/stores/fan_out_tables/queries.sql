-- name: create_catalog
CREATE TABLE IF NOT EXISTS branchline_token_columns (
    owner_id text NOT NULL,
    definition_id text NOT NULL,
    definition_name text NOT NULL,
    definition_version integer NOT NULL,
    module_name text NOT NULL,
    table_name text NOT NULL,
    parent_table text,
    column_name text NOT NULL,
    path text NOT NULL,
    type text NOT NULL,
    nullable boolean NOT NULL,
    PRIMARY KEY (table_name, column_name)
)

-- name: clear_catalog
DELETE FROM branchline_token_columns

-- name: add_to_catalog
INSERT INTO branchline_token_columns VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)

-- name: get_note
SELECT value FROM branchline_views WHERE key = ?

-- name: put_note
INSERT INTO branchline_views VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value

-- name: replace_note
UPDATE branchline_views SET value = ? WHERE key = ?

-- name: clear_notes
DELETE FROM branchline_views WHERE key >= ? AND key < ?

-- name: delete_note
DELETE FROM branchline_views WHERE key = ?

-- name: remove_from_catalog
DELETE FROM branchline_token_columns WHERE table_name = ?

-- name: last_topic
SELECT topic FROM branchline_log WHERE stream = ? ORDER BY version DESC LIMIT 1
