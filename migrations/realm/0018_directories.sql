-- A directory is a SCIM client. The hashes are keyed with the realm's key, so a copy of the
-- realm accepts neither token. A ceiling has the permissions of whoever was shown that token.
CREATE TABLE scim_directories (
    id               TEXT PRIMARY KEY,
    name             TEXT NOT NULL,
    state            TEXT NOT NULL,
    adopt_accounts   BOOLEAN NOT NULL,
    accept_passwords BOOLEAN NOT NULL,
    token_hash       TEXT NOT NULL,
    ceiling          TEXT,
    former_hash      TEXT NOT NULL,
    former_ceiling   TEXT,
    former_until     TIMESTAMPTZ,
    created_at       TIMESTAMPTZ NOT NULL,
    rotated_at       TIMESTAMPTZ NOT NULL
);

-- resource is JSON with what the directory has sent.
CREATE TABLE scim_users (
    user_id      TEXT COLLATE "C" PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    directory_id TEXT NOT NULL REFERENCES scim_directories (id) ON DELETE CASCADE,
    resource     TEXT NOT NULL,
    created_at   TIMESTAMPTZ NOT NULL,
    updated_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX scim_users_directory ON scim_users (directory_id, user_id);

-- term is the hash of a directory, an attribute and a value that filters look users up by.
CREATE TABLE scim_user_terms (
    term    TEXT NOT NULL,
    user_id TEXT COLLATE "C" NOT NULL REFERENCES scim_users (user_id) ON DELETE CASCADE,
    PRIMARY KEY (term, user_id)
);
CREATE INDEX scim_user_terms_user ON scim_user_terms (user_id);

CREATE TABLE scim_groups (
    group_id     TEXT PRIMARY KEY REFERENCES groups (id) ON DELETE CASCADE,
    directory_id TEXT NOT NULL REFERENCES scim_directories (id) ON DELETE CASCADE,
    display_name TEXT NOT NULL,
    external_id  TEXT NOT NULL,
    created_at   TIMESTAMPTZ NOT NULL,
    updated_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX scim_groups_directory ON scim_groups (directory_id, created_at, group_id);

-- The latest sign-ins, calls and syncs of each provider and directory.
CREATE TABLE connection_log (
    id            TEXT COLLATE "C" PRIMARY KEY,
    connection_id TEXT NOT NULL,
    failed        BOOLEAN NOT NULL,
    kind          TEXT NOT NULL,
    summary       TEXT NOT NULL,
    person        TEXT NOT NULL,
    person_key    TEXT NOT NULL,
    code          TEXT NOT NULL,
    cause         TEXT NOT NULL,
    fix           TEXT NOT NULL,
    request_id    TEXT NOT NULL,
    occurred_at   TIMESTAMPTZ NOT NULL,
    expires_at    TIMESTAMPTZ NOT NULL
);
CREATE INDEX connection_log_recent ON connection_log (connection_id, failed, id);

-- The latest sync of an LDAP provider. version is the provider's updated_at that it was read with.
-- The node that reads the directory moves claimed_at on as it goes.
CREATE TABLE provider_syncs (
    provider_id  TEXT PRIMARY KEY REFERENCES providers (id) ON DELETE CASCADE,
    run_id       TEXT NOT NULL,
    state        TEXT NOT NULL,
    version      TIMESTAMPTZ NOT NULL,
    started_at   TIMESTAMPTZ NOT NULL,
    claimed_at   TIMESTAMPTZ NOT NULL,
    may_disable  INTEGER NOT NULL,
    people       INTEGER NOT NULL,
    leaving      INTEGER NOT NULL,
    created      INTEGER NOT NULL,
    updated      INTEGER NOT NULL,
    disabled     INTEGER NOT NULL,
    skipped      INTEGER NOT NULL,
    code         TEXT NOT NULL
);

-- What a sync has read and not yet applied. batch is JSON.
CREATE TABLE provider_sync_batches (
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    run_id      TEXT NOT NULL,
    place       INTEGER NOT NULL,
    batch       TEXT NOT NULL,
    expires_at  TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (provider_id, run_id, place)
);

-- The accounts that a sync has disabled, which are the only ones that it enables again.
CREATE TABLE provider_leavers (
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    PRIMARY KEY (user_id, provider_id)
);

-- provider_id and directory_id name what the link's holder has prepared, and are empty until
-- then. provider_version is the provider's updated_at as the holder left it.
CREATE TABLE setup_links (
    id               TEXT PRIMARY KEY,
    name             TEXT NOT NULL,
    token_hash       TEXT NOT NULL UNIQUE,
    state            TEXT NOT NULL,
    created_by       TEXT NOT NULL,
    provider_id      TEXT NOT NULL,
    provider_version TIMESTAMPTZ,
    directory_id     TEXT NOT NULL,
    created_at       TIMESTAMPTZ NOT NULL,
    expires_at       TIMESTAMPTZ NOT NULL
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (18, 9);
