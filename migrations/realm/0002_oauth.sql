-- config and secrets are JSON. Only hashes of secrets are kept.
CREATE TABLE clients (
    client_id  TEXT PRIMARY KEY,
    name       TEXT NOT NULL,
    config     TEXT NOT NULL,
    secrets    TEXT NOT NULL,
    is_dynamic BOOLEAN NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    updated_at TIMESTAMPTZ NOT NULL
);

-- One authorization by a person, and the family of tokens that descends from it.
-- generation counts the times that its code or a refresh token was traded in.
CREATE TABLE grants (
    id           TEXT PRIMARY KEY,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id    TEXT REFERENCES clients (client_id) ON DELETE CASCADE,
    session_id   TEXT NOT NULL,
    app_id       TEXT NOT NULL,
    api_token_id TEXT NOT NULL,
    is_offline   BOOLEAN NOT NULL,
    terms        TEXT NOT NULL,
    jkt          TEXT NOT NULL,
    generation   BIGINT NOT NULL,
    revoked      BOOLEAN NOT NULL,
    created_at   TIMESTAMPTZ NOT NULL,
    rotated_at   TIMESTAMPTZ NOT NULL,
    expires_at   TIMESTAMPTZ NOT NULL
);
CREATE INDEX grants_user ON grants (user_id);

-- Authorization codes and refresh tokens.
CREATE TABLE grant_tokens (
    hash       TEXT PRIMARY KEY,
    grant_id   TEXT NOT NULL REFERENCES grants (id) ON DELETE CASCADE,
    kind       TEXT NOT NULL,
    generation BIGINT NOT NULL,
    binding    TEXT NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);
CREATE INDEX grant_tokens_grant ON grant_tokens (grant_id);

CREATE TABLE opaque_tokens (
    hash       TEXT PRIMARY KEY,
    claims     TEXT NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);

-- IDs of JWTs that must not be accepted again: revoked access tokens and used assertions.
CREATE TABLE spent_ids (
    id         TEXT PRIMARY KEY,
    expires_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE consents (
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id  TEXT NOT NULL REFERENCES clients (client_id) ON DELETE CASCADE,
    scopes     TEXT NOT NULL,
    audiences  TEXT NOT NULL,
    granted_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (user_id, client_id)
);

-- A client to tell when a session ends. due_at is set once it has ended, so the
-- row outlives the session and the user.
CREATE TABLE logout_notices (
    session_id TEXT NOT NULL,
    client_id  TEXT NOT NULL REFERENCES clients (client_id) ON DELETE CASCADE,
    user_id    TEXT NOT NULL,
    issuer     TEXT NOT NULL,
    attempts   INTEGER NOT NULL,
    due_at     TIMESTAMPTZ,
    expires_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (session_id, client_id)
);
