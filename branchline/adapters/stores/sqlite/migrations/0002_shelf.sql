CREATE TABLE branchline_shelf (
    key BLOB NOT NULL UNIQUE,
    value BLOB NOT NULL
);
