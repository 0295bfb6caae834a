-- A key has either a sealed private_key or a kms_key, and neither once it is retired.
CREATE TABLE signing_keys (
    id           TEXT PRIMARY KEY,
    algorithm    TEXT NOT NULL,
    state        TEXT NOT NULL,
    public_key   BYTEA NOT NULL,
    private_key  BYTEA,
    kms_key      TEXT NOT NULL,
    created_at   TIMESTAMPTZ NOT NULL,
    activated_at TIMESTAMPTZ,
    retired_at   TIMESTAMPTZ
);
CREATE UNIQUE INDEX signing_keys_in_use ON signing_keys (algorithm, state) WHERE state <> 'retired';

CREATE TABLE resources (
    id          TEXT PRIMARY KEY,
    audience    TEXT NOT NULL UNIQUE,
    name        TEXT NOT NULL,
    description TEXT NOT NULL,
    scopes      TEXT NOT NULL,
    access_token_seconds BIGINT NOT NULL,
    created_at  TIMESTAMPTZ NOT NULL
);

-- position is the last audit event that was delivered or passed over. A node
-- delivers while it holds the lease.
CREATE TABLE webhooks (
    id           TEXT PRIMARY KEY,
    name         TEXT NOT NULL,
    url          TEXT NOT NULL,
    audience     TEXT NOT NULL,
    actions      TEXT NOT NULL,
    active       BOOLEAN NOT NULL,
    position     BIGINT NOT NULL,
    failures     BIGINT NOT NULL,
    last_error   TEXT NOT NULL,
    delivered_at TIMESTAMPTZ,
    retry_at     TIMESTAMPTZ,
    lease        TEXT NOT NULL,
    lease_until  TIMESTAMPTZ NOT NULL,
    created_at   TIMESTAMPTZ NOT NULL
);

-- opened is set when a browser first brings the request, which extends its life.
CREATE TABLE pushed_requests (
    hash       TEXT PRIMARY KEY,
    client_id  TEXT NOT NULL REFERENCES clients (client_id) ON DELETE CASCADE,
    params     TEXT NOT NULL,
    opened     BOOLEAN NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE device_requests (
    hash             TEXT PRIMARY KEY,
    user_code_hash   TEXT NOT NULL UNIQUE,
    client_id        TEXT NOT NULL REFERENCES clients (client_id) ON DELETE CASCADE,
    reach            TEXT NOT NULL,
    client_ip        TEXT NOT NULL,
    state            TEXT NOT NULL,
    interval_seconds BIGINT NOT NULL,
    polled_at        TIMESTAMPTZ,
    created_at       TIMESTAMPTZ NOT NULL,
    expires_at       TIMESTAMPTZ NOT NULL
);

CREATE TABLE registration_tokens (
    id         TEXT PRIMARY KEY,
    name       TEXT NOT NULL,
    hash       TEXT NOT NULL UNIQUE,
    uses_left  BIGINT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);
