-- Why a realm's database could not be opened, as last noted by any process.
ALTER TABLE realms ADD COLUMN fault TEXT NOT NULL DEFAULT '';

-- For a move: the database that takes no writes while it is copied.
ALTER TABLE provisions ADD COLUMN fenced_server TEXT NOT NULL DEFAULT '';
ALTER TABLE provisions ADD COLUMN fenced_database TEXT NOT NULL DEFAULT '';

-- Databases that a restore has replaced, kept until they are purged.
CREATE TABLE replaced_databases (
    database_name TEXT PRIMARY KEY,
    server        TEXT NOT NULL,
    realm_id      TEXT NOT NULL REFERENCES realms (id),
    wrapped_key   BYTEA NOT NULL,
    replaced_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX replaced_databases_realm ON replaced_databases (realm_id);

-- Empty, migrated databases that new realms on PostgreSQL are copied from.
CREATE TABLE templates (
    server         TEXT NOT NULL,
    schema_version BIGINT NOT NULL,
    database_name  TEXT NOT NULL,
    PRIMARY KEY (server, schema_version)
);
