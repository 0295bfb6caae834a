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
