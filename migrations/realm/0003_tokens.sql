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

-- One row.
CREATE TABLE key_schedule (
    rotate_every_days BIGINT NOT NULL
);
INSERT INTO key_schedule (rotate_every_days) VALUES (90);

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
