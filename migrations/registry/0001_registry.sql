CREATE TABLE schema_compat (
    version       BIGINT PRIMARY KEY,
    oldest_reader BIGINT NOT NULL
);

-- One row. Every change to a realm takes the next revision, so a node catches up
-- by reading the realms above the last one it saw. Removing a realm moves
-- reload_revision, which makes nodes read them all again.
CREATE TABLE registry (
    id              INTEGER PRIMARY KEY CHECK (id = 1),
    revision        BIGINT NOT NULL,
    reload_revision BIGINT NOT NULL,
    key_check       BYTEA
);
INSERT INTO registry (id, revision, reload_revision) VALUES (1, 0, 0);

CREATE TABLE realms (
    id             TEXT PRIMARY KEY,
    slug           TEXT COLLATE "C" NOT NULL UNIQUE,
    display_name   TEXT NOT NULL,
    description    TEXT NOT NULL,
    primary_domain TEXT NOT NULL,
    active         BOOLEAN NOT NULL,
    server         TEXT NOT NULL,
    database_name  TEXT NOT NULL,
    wrapped_key    BYTEA NOT NULL,
    schema_version BIGINT NOT NULL,
    revision       BIGINT NOT NULL,
    created_at     TIMESTAMPTZ NOT NULL
);
CREATE INDEX realms_revision ON realms (revision);

CREATE TABLE domains (
    name     TEXT COLLATE "C" PRIMARY KEY,
    realm_id TEXT NOT NULL REFERENCES realms (id) ON DELETE CASCADE,
    position INTEGER NOT NULL
);
CREATE INDEX domains_realm ON domains (realm_id);

-- Databases that are being prepared and that no realm points to yet.
CREATE TABLE provisions (
    id            TEXT PRIMARY KEY,
    realm_id      TEXT NOT NULL,
    server        TEXT NOT NULL,
    database_name TEXT NOT NULL,
    abandoned     BOOLEAN NOT NULL,
    lease_until   TIMESTAMPTZ NOT NULL
);

CREATE TABLE tickets (
    id       TEXT PRIMARY KEY,
    realm_id TEXT NOT NULL,
    job      TEXT NOT NULL,
    due_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX tickets_due ON tickets (due_at);
CREATE INDEX tickets_realm ON tickets (realm_id, job);
