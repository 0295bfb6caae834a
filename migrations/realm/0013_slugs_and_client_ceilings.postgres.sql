-- The slugs of deleted apps, whose role names services may still trust.
CREATE TABLE former_app_slugs (
    slug     TEXT COLLATE "C" PRIMARY KEY,
    owner_id TEXT REFERENCES users (id) ON DELETE SET NULL
);

-- The permissions of the lesser admin who could know a client's credential, or NULL for no limit.
ALTER TABLE clients ADD COLUMN ceiling TEXT;

-- A client's ServiceSubject as JSON spells it, up to its first quote. No other field can make this fail, as parsing could.
CREATE INDEX clients_subject ON clients (split_part(split_part(config, '"ServiceSubject":"', 2), '"', 1));

INSERT INTO schema_compat (version, oldest_reader) VALUES (13, 9);
