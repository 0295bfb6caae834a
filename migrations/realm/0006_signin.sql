-- Failure counters that all nodes share. id is a keyed hash of the limit and its
-- subject; user_id names the account that the last failure was aimed at, if any.
CREATE TABLE limit_counters (
    id         TEXT PRIMARY KEY,
    hits       INTEGER NOT NULL,
    user_id    TEXT NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);
CREATE INDEX limit_counters_expiry ON limit_counters (expires_at);

-- Kept apart from the counters, so that no flood can push a lock out.
CREATE TABLE lockouts (
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    secret     TEXT NOT NULL,
    hits       INTEGER NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (user_id, secret)
);

-- counter is the last accepted time step, or a passkey's number of uses.
CREATE TABLE factors (
    id             TEXT PRIMARY KEY,
    user_id        TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    kind           TEXT NOT NULL,
    name           TEXT NOT NULL,
    counter        BIGINT NOT NULL,
    sealed_seed    BYTEA,
    algorithm      TEXT NOT NULL,
    digits         INTEGER NOT NULL,
    period_seconds INTEGER NOT NULL,
    domain         TEXT NOT NULL,
    credential_key TEXT UNIQUE,
    credential     TEXT,
    created_at     TIMESTAMPTZ NOT NULL,
    last_used_at   TIMESTAMPTZ
);
CREATE INDEX factors_user ON factors (user_id);

-- One row holds a whole set, since using one code voids the rest.
CREATE TABLE recovery_codes (
    user_id    TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    set_id     TEXT NOT NULL,
    hashes     TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE spent_ceremonies (
    id         TEXT PRIMARY KEY,
    expires_at TIMESTAMPTZ NOT NULL
);

-- A sign-in that has passed its first factor and waits for the second.
CREATE TABLE pending_logins (
    token_hash     TEXT PRIMARY KEY,
    user_id        TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    password_stamp TEXT NOT NULL,
    claim          TEXT NOT NULL,
    expires_at     TIMESTAMPTZ NOT NULL
);
CREATE INDEX pending_logins_user ON pending_logins (user_id);

-- Links that verify an email, sign in or register. user_id is null for the last.
CREATE TABLE mailed_links (
    token_hash TEXT PRIMARY KEY,
    purpose    TEXT NOT NULL,
    user_id    TEXT REFERENCES users (id) ON DELETE CASCADE,
    email      TEXT NOT NULL,
    email_key  TEXT NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL,
    UNIQUE (purpose, email_key)
);
CREATE INDEX mailed_links_user ON mailed_links (user_id);

-- What was typed into a form whose post needed a step-up.
CREATE TABLE form_drafts (
    session_id TEXT PRIMARY KEY REFERENCES sessions (id) ON DELETE CASCADE,
    sealed     BYTEA NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);
