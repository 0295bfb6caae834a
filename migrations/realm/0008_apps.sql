-- spec is JSON: the app as approved, or as submitted if it never was. proposed is
-- a change to an approved app that awaits review. default_users maps each folded
-- name in the approved default permissions to the ID of the user that it found.
CREATE TABLE apps (
    id            TEXT PRIMARY KEY,
    slug          TEXT COLLATE "C" NOT NULL UNIQUE,
    name          TEXT NOT NULL,
    description   TEXT NOT NULL,
    status        TEXT NOT NULL,
    owner_id      TEXT REFERENCES users (id) ON DELETE SET NULL,
    spec          TEXT NOT NULL,
    proposed      TEXT,
    reason        TEXT NOT NULL,
    default_users TEXT NOT NULL,
    revision      BIGINT NOT NULL,
    created_at    TIMESTAMPTZ NOT NULL,
    updated_at    TIMESTAMPTZ NOT NULL,
    reviewed_at   TIMESTAMPTZ
);
CREATE INDEX apps_owner ON apps (owner_id);
