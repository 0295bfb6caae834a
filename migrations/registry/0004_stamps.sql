-- Tells this deployment's databases from those of another on the same server.
ALTER TABLE registry ADD COLUMN deployment TEXT NOT NULL DEFAULT '';

-- generation is the revision at which the realm got its database, and edition that
-- of the last change to its entry. predecessor is the database before, as server/name.
ALTER TABLE realms ADD COLUMN generation BIGINT NOT NULL DEFAULT 0;
ALTER TABLE realms ADD COLUMN edition BIGINT NOT NULL DEFAULT 0;
ALTER TABLE realms ADD COLUMN predecessor TEXT NOT NULL DEFAULT '';

-- Set until the database's stamp is known to say what the row says.
ALTER TABLE realms ADD COLUMN stamp_due BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX realms_stamp_due ON realms (id) WHERE stamp_due;
ALTER TABLE replaced_databases ADD COLUMN stamp_due BOOLEAN NOT NULL DEFAULT TRUE;

-- For a purge: the realm's edition that the operator saw. A later one is not dropped.
ALTER TABLE provisions ADD COLUMN purged_edition BIGINT;
ALTER TABLE provisions ADD COLUMN audited BOOLEAN NOT NULL DEFAULT FALSE;

INSERT INTO schema_compat (version, oldest_reader) VALUES (4, 3);
