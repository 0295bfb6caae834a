-- One row for each form or Idempotency-Key that was sent, so that a repeat gets the first answer.
CREATE TABLE submissions (
    id          TEXT PRIMARY KEY,
    request_id  TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    anonymous   BOOLEAN NOT NULL,
    state       TEXT NOT NULL,
    sealed      BYTEA,
    held_until  TIMESTAMPTZ NOT NULL,
    expires_at  TIMESTAMPTZ NOT NULL
);
CREATE INDEX submissions_expiry ON submissions (expires_at);

INSERT INTO schema_compat (version, oldest_reader) VALUES (14, 9);
