-- What the list of realms shows and searches of a realm's own database, so that it need not
-- open one. It is a copy, and names no user.
CREATE TABLE realm_notes (
    realm_id          TEXT PRIMARY KEY REFERENCES realms (id) ON DELETE CASCADE,
    own_name          TEXT NOT NULL,
    first_admin       TEXT NOT NULL,
    invite_expires_at TIMESTAMPTZ
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (6, 3);
