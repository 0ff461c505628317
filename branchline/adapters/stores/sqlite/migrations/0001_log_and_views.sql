CREATE TABLE branchline_log (
    position INTEGER PRIMARY KEY,
    stream TEXT NOT NULL,
    version INTEGER NOT NULL,
    topic TEXT NOT NULL,
    state BLOB NOT NULL,
    UNIQUE (stream, version)
);

-- Not WITHOUT ROWID: there, comparing a key reads the whole of a large value beside it.
CREATE TABLE branchline_views (
    key BLOB NOT NULL UNIQUE,
    value BLOB NOT NULL
);
