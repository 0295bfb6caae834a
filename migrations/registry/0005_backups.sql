-- Where each realm stands in the backup schedule. The store itself says which archives
-- there are, so a row that is lost, or is about another store, is made again from there.
CREATE TABLE backup_states (
    realm_id    TEXT PRIMARY KEY REFERENCES realms (id) ON DELETE CASCADE,
    store       TEXT NOT NULL,
    created_at  TIMESTAMPTZ NOT NULL,
    due_at      TIMESTAMPTZ NOT NULL,
    holder      TEXT NOT NULL,
    lease_until TIMESTAMPTZ NOT NULL,
    -- When the newest archive was made, and when it was last found to hold all of the realm.
    taken_at    TIMESTAMPTZ,
    checked_at  TIMESTAMPTZ,
    failure     TEXT NOT NULL
);
CREATE INDEX backup_states_due ON backup_states (due_at);

-- What a purge has still to do in the store.
CREATE TABLE backup_purges (
    realm_id        TEXT PRIMARY KEY,
    slug            TEXT NOT NULL,
    delete_archives BOOLEAN NOT NULL,
    due_at          TIMESTAMPTZ NOT NULL
);

-- What "realm restore --all" has done, so that it can go on after a kill.
CREATE TABLE restored_archives (
    realm_id TEXT PRIMARY KEY REFERENCES realms (id) ON DELETE CASCADE,
    archive  TEXT NOT NULL
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (5, 3);
