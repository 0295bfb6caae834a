-- email_replaced is false while an account has the address that it was made with.
ALTER TABLE users ADD COLUMN email_replaced BOOLEAN NOT NULL DEFAULT FALSE;
-- by_email is set for a link that only that address vouched for.
ALTER TABLE identities ADD COLUMN by_email BOOLEAN NOT NULL DEFAULT FALSE;

-- When a domain was last added. Access tokens that were issued on it before then have ended.
CREATE TABLE domain_arrivals (
    name       TEXT PRIMARY KEY,
    added_at   TIMESTAMPTZ NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);

-- A form that was sent after its session had ended, until its user signs in again.
CREATE TABLE lapsed_drafts (
    user_id    TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    sealed     BYTEA NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL
);

-- caller is the ID of the user or client that sent it. It is empty for a stranger.
ALTER TABLE submissions ADD COLUMN caller TEXT NOT NULL DEFAULT '';
ALTER TABLE submissions ADD COLUMN answered_at TIMESTAMPTZ;

-- link_hash is the token_hash of the invite, mailed link or email change that the mail carries, if any.
ALTER TABLE mail_log ADD COLUMN link_hash TEXT NOT NULL DEFAULT '';

INSERT INTO schema_compat (version, oldest_reader) VALUES (22, 9);
