-- The latest known end of each realm's audit chain. It is kept outside the realm's
-- database, so that whoever can cut that chain short can't also hide the cut.
CREATE TABLE audit_checkpoints (
    realm_id TEXT PRIMARY KEY REFERENCES realms (id) ON DELETE CASCADE,
    seq      BIGINT NOT NULL,
    hash     BYTEA NOT NULL,
    taken_at TIMESTAMPTZ NOT NULL
);
