-- Fleet events that wait to be carried to the control plane.
CREATE TABLE fleet_events (
    id      TEXT PRIMARY KEY,
    name    TEXT NOT NULL,
    details TEXT
);

-- As webhooks, in the system realm only. A node that knows no fleet events would send
-- the whole audit log to a row of that table.
CREATE TABLE fleet_webhooks (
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

-- A copy of the realm's rows in the registry's realm_usage, from which those can be refilled.
CREATE TABLE usage_months (
    month         TEXT PRIMARY KEY,
    active_users  BIGINT NOT NULL,
    sign_ins      BIGINT NOT NULL,
    tokens        BIGINT NOT NULL,
    mails         BIGINT NOT NULL,
    users         BIGINT NOT NULL,
    storage_bytes BIGINT NOT NULL,
    measured_at   TIMESTAMPTZ
);

-- Who was active in a month. A user who is deleted stays counted.
CREATE TABLE monthly_users (
    month      TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (month, user_id)
);
CREATE INDEX monthly_users_expiry ON monthly_users (expires_at);

-- Set if nobody in the realm was shown the link.
ALTER TABLE invites ADD COLUMN proves_email BOOLEAN NOT NULL DEFAULT FALSE;

-- digest is the hash of an address. domain names the realm's own domain that the proof rests
-- on, if any. pending is set until the registry has followed a change, and the row outlasts
-- its user until then.
CREATE TABLE proved_emails (
    digest  TEXT PRIMARY KEY,
    user_id TEXT NOT NULL,
    domain  TEXT NOT NULL,
    pending BOOLEAN NOT NULL
);
CREATE INDEX proved_emails_user ON proved_emails (user_id);
CREATE INDEX proved_emails_pending ON proved_emails (digest) WHERE pending;

-- At most one row. user_id, provider_id, level and ceiling are those of the sign-in that gave it.
CREATE TABLE support_grants (
    id          TEXT PRIMARY KEY,
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    provider_id TEXT NOT NULL,
    level       TEXT NOT NULL,
    ceiling     TEXT,
    role_ids    TEXT NOT NULL,
    permissions TEXT NOT NULL,
    created_at  TIMESTAMPTZ NOT NULL,
    expires_at  TIMESTAMPTZ NOT NULL
);

-- Apart from sessions, so that a node that knows no support sessions finds none. token_hash is
-- that of the link until opened_at is set, and that of the cookie from then on.
CREATE TABLE support_sessions (
    id         TEXT PRIMARY KEY,
    grant_id   TEXT NOT NULL REFERENCES support_grants (id) ON DELETE CASCADE,
    token_hash TEXT NOT NULL UNIQUE,
    reason     TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    opened_at  TIMESTAMPTZ,
    expires_at TIMESTAMPTZ NOT NULL
);

-- Domains that the realm's admins have claimed. Only the registry's domains route.
CREATE TABLE own_domains (
    name            TEXT COLLATE "C" PRIMARY KEY,
    purpose         TEXT NOT NULL,
    token           TEXT NOT NULL,
    state           TEXT NOT NULL,
    last_problem    TEXT NOT NULL,
    created_at      TIMESTAMPTZ NOT NULL,
    proved_at       TIMESTAMPTZ,
    last_checked_at TIMESTAMPTZ,
    lapses_at       TIMESTAMPTZ,
    due_at          TIMESTAMPTZ
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (17, 9);
