-- What this database is, so that the registry can be checked against it and rebuilt
-- from it. state is empty until a release that knows these columns has opened it.
ALTER TABLE realm_stamp ADD COLUMN state TEXT NOT NULL DEFAULT '';
-- The realm's entry in the registry as JSON, and its MAC under the realm's key.
ALTER TABLE realm_stamp ADD COLUMN entry TEXT NOT NULL DEFAULT '';
ALTER TABLE realm_stamp ADD COLUMN proof BYTEA;
ALTER TABLE realm_stamp ADD COLUMN wrapped_key BYTEA;
-- The database that took over, or that a move is copying this one to, as server/name.
ALTER TABLE realm_stamp ADD COLUMN successor TEXT NOT NULL DEFAULT '';
-- The label of the fence that a move has put up.
ALTER TABLE realm_stamp ADD COLUMN fence TEXT NOT NULL DEFAULT '';
-- Set when work was queued that the registry could not be told of.
ALTER TABLE realm_stamp ADD COLUMN unlisted_work BOOLEAN NOT NULL DEFAULT FALSE;

-- In the system realm: what operators have purged, so that neither an old registry
-- nor a database that outlived its drop brings a realm back. realm_id is empty if
-- the realm itself was not purged.
CREATE TABLE purged_databases (
    database_name TEXT PRIMARY KEY,
    realm_id      TEXT NOT NULL,
    edition       BIGINT NOT NULL
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (10, 9);
