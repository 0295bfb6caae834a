-- config is JSON, and names groups by their IDs. name repeats it, for searching.
CREATE TABLE saml_apps (
    id         TEXT PRIMARY KEY,
    entity_id  TEXT NOT NULL UNIQUE,
    name       TEXT NOT NULL,
    active     BOOLEAN NOT NULL,
    config     TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    updated_at TIMESTAMPTZ NOT NULL
);

-- Each key repeats the realm's entity ID, which stays when the realm's domains change.
CREATE TABLE saml_keys (
    id         TEXT PRIMARY KEY,
    entity_id  TEXT NOT NULL,
    state      TEXT NOT NULL,
    sealed_key BYTEA NOT NULL,
    created_at TIMESTAMPTZ NOT NULL
);

-- What an app was told of a session. id is the SessionIndex. A row outlives its session until
-- the app has been told of the end; logout_id and onward are set while its answer is awaited.
CREATE TABLE saml_sessions (
    id             TEXT PRIMARY KEY,
    session_id     TEXT NOT NULL,
    app_id         TEXT NOT NULL REFERENCES saml_apps (id) ON DELETE CASCADE,
    user_id        TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    name_id        TEXT NOT NULL,
    name_id_format TEXT NOT NULL,
    logout_id      TEXT NOT NULL,
    onward         TEXT NOT NULL,
    expires_at     TIMESTAMPTZ NOT NULL
);
CREATE INDEX saml_sessions_session ON saml_sessions (session_id);
CREATE INDEX saml_sessions_name ON saml_sessions (app_id, name_id);
CREATE INDEX saml_sessions_user ON saml_sessions (user_id);
CREATE INDEX saml_sessions_logout ON saml_sessions (logout_id) WHERE logout_id <> '';
CREATE INDEX saml_sessions_expiry ON saml_sessions (expires_at);

INSERT INTO schema_compat (version, oldest_reader) VALUES (20, 9);
