-- In the system realm: every version of every blueprint. The text may hold secrets.
CREATE TABLE blueprint_versions (
    name        TEXT COLLATE "C" NOT NULL,
    version     BIGINT NOT NULL,
    sealed_text BYTEA NOT NULL,
    created_at  TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (name, version)
);

-- In a tenant: what its blueprint has put there, and what its locked entries depend on.
CREATE TABLE blueprint_entries (
    section   TEXT NOT NULL,
    name_key  TEXT NOT NULL,
    name      TEXT NOT NULL,
    -- The entry as the blueprint last gave it, or empty if it is only depended on, and
    -- what the realm would hold if the tenant had changed nothing. Both are JSON.
    given     TEXT NOT NULL,
    untouched TEXT NOT NULL,
    -- Set if the realm had an entry of that name before the blueprint did.
    adopted   BOOLEAN NOT NULL,
    locked    BOOLEAN NOT NULL,
    -- For settings: the fields that are locked, with commas between them.
    fields    TEXT NOT NULL,
    needed_by TEXT NOT NULL,
    PRIMARY KEY (section, name_key)
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (16, 9);
