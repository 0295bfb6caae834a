CREATE TABLE providers (
    id                   TEXT PRIMARY KEY,
    slug                 TEXT NOT NULL UNIQUE,
    name                 TEXT NOT NULL,
    issuer               TEXT NOT NULL,
    client_id            TEXT NOT NULL,
    sealed_secret        BYTEA,
    scopes               TEXT NOT NULL,
    enabled              BOOLEAN NOT NULL,
    create_users         BOOLEAN NOT NULL,
    trust_email          BOOLEAN NOT NULL,
    domains              TEXT NOT NULL,
    role_claim           TEXT NOT NULL,
    required_for_admins  BOOLEAN NOT NULL,
    end_upstream_session BOOLEAN NOT NULL,
    created_at           TIMESTAMPTZ NOT NULL,
    updated_at           TIMESTAMPTZ NOT NULL
);

-- What these grant is in user_roles, with the source 'provider:<id>'.
CREATE TABLE provider_roles (
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    value       TEXT NOT NULL,
    role_id     TEXT NOT NULL REFERENCES roles (id) ON DELETE CASCADE,
    PRIMARY KEY (provider_id, value, role_id)
);

-- The last few contacts with each provider. reason is empty for a success.
CREATE TABLE provider_contacts (
    id          TEXT PRIMARY KEY,
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    kind        TEXT NOT NULL,
    reason      TEXT NOT NULL,
    occurred_at TIMESTAMPTZ NOT NULL
);

-- ID tokens, kept to name the provider's session at logout. id is the hash of a cookie.
CREATE TABLE provider_logout_hints (
    id          TEXT PRIMARY KEY,
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    sealed      BYTEA NOT NULL,
    expires_at  TIMESTAMPTZ NOT NULL
);
CREATE INDEX provider_logout_hints_user ON provider_logout_hints (user_id);

-- Admins whom the operator has let in past the required provider.
CREATE TABLE provider_exemptions (
    user_id    TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    expires_at TIMESTAMPTZ NOT NULL
);

-- An identity belongs to its issuer, and outlives a provider's settings.
CREATE TABLE identities (
    id           TEXT PRIMARY KEY,
    issuer       TEXT NOT NULL,
    subject      TEXT NOT NULL,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    label        TEXT NOT NULL,
    created_at   TIMESTAMPTZ NOT NULL,
    last_used_at TIMESTAMPTZ,
    UNIQUE (issuer, subject),
    UNIQUE (user_id, issuer)
);
