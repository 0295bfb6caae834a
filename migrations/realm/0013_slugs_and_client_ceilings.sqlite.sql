-- The slugs of deleted apps, whose role names services may still trust.
CREATE TABLE former_app_slugs (
    slug     TEXT COLLATE "C" PRIMARY KEY,
    owner_id TEXT REFERENCES users (id) ON DELETE SET NULL
);

-- The permissions of the lesser admin who could know a client's credential, or NULL for no limit.
ALTER TABLE clients ADD COLUMN ceiling TEXT;

CREATE INDEX clients_subject ON clients (json_extract(config, '$.ServiceSubject'));

INSERT INTO schema_compat (version, oldest_reader) VALUES (13, 9);
