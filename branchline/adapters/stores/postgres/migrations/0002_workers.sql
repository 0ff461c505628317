-- What Procrastinate's table of workers does not hold. That one is made when it is first needed.
CREATE TABLE branchline_workers (
    id bigint PRIMARY KEY,
    offline_after interval NOT NULL,
    profile bytea NOT NULL,
    calls bytea NOT NULL DEFAULT '[]'
);
