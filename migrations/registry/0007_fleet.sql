-- What the operator says about a realm. The stamp in its database repeats all three.
-- metadata is a JSON object of strings, and quotas is JSON or empty.
ALTER TABLE realms ADD COLUMN metadata TEXT;
ALTER TABLE realms ADD COLUMN blueprint TEXT NOT NULL DEFAULT '';
ALTER TABLE realms ADD COLUMN quotas TEXT NOT NULL DEFAULT '';

-- Which version of its blueprint each realm has. It is a copy, which the realm's sweep writes again.
CREATE TABLE blueprint_notes (
    realm_id  TEXT PRIMARY KEY REFERENCES realms (id) ON DELETE CASCADE,
    blueprint TEXT NOT NULL,
    version   BIGINT NOT NULL
);

CREATE TABLE rollouts (
    id          TEXT COLLATE "C" PRIMARY KEY,
    blueprint   TEXT NOT NULL,
    version     BIGINT NOT NULL,
    dry_run     BOOLEAN NOT NULL,
    state       TEXT NOT NULL,
    -- Realms of a later wave wait. The canaries are wave 0, and the others wave 1.
    wave        INTEGER NOT NULL,
    stopped     BOOLEAN NOT NULL,
    created_at  TIMESTAMPTZ NOT NULL,
    ended_at    TIMESTAMPTZ,
    -- Set from its end until the fleet event is recorded.
    announce_at TIMESTAMPTZ
);
CREATE INDEX rollouts_open ON rollouts (id) WHERE state = 'running' OR announce_at IS NOT NULL;

CREATE TABLE rollout_realms (
    rollout_id  TEXT COLLATE "C" NOT NULL REFERENCES rollouts (id) ON DELETE CASCADE,
    slug        TEXT COLLATE "C" NOT NULL,
    realm_id    TEXT NOT NULL REFERENCES realms (id) ON DELETE CASCADE,
    wave        INTEGER NOT NULL,
    state       TEXT NOT NULL,
    attempts    INTEGER NOT NULL,
    holder      TEXT NOT NULL,
    lease_until TIMESTAMPTZ NOT NULL,
    -- Why it failed or was skipped, and what changed, one a line.
    detail      TEXT NOT NULL,
    changes     TEXT NOT NULL,
    PRIMARY KEY (rollout_id, slug)
);
CREATE INDEX rollout_realms_pending ON rollout_realms (rollout_id, wave, slug) WHERE state = 'pending';
CREATE INDEX rollout_realms_realm ON rollout_realms (realm_id);

INSERT INTO schema_compat (version, oldest_reader) VALUES (7, 3);
