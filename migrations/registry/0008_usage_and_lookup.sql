-- What each realm used in a month, such as 2026-12. users and storage_bytes hold only once
-- measured_at is set; until then those of an earlier month do.
CREATE TABLE realm_usage (
    realm_id      TEXT NOT NULL REFERENCES realms (id) ON DELETE CASCADE,
    month         TEXT COLLATE "C" NOT NULL,
    active_users  BIGINT NOT NULL,
    sign_ins      BIGINT NOT NULL,
    tokens        BIGINT NOT NULL,
    mails         BIGINT NOT NULL,
    users         BIGINT NOT NULL,
    storage_bytes BIGINT NOT NULL,
    measured_at   TIMESTAMPTZ,
    PRIMARY KEY (realm_id, month)
);

-- The proved addresses of each realm, as hashes that are keyed with the system realm's key.
CREATE TABLE address_hashes (
    hash     TEXT COLLATE "C" NOT NULL,
    realm_id TEXT NOT NULL REFERENCES realms (id) ON DELETE CASCADE,
    PRIMARY KEY (hash, realm_id)
);
CREATE INDEX address_hashes_realm ON address_hashes (realm_id);

INSERT INTO schema_compat (version, oldest_reader) VALUES (8, 3);
