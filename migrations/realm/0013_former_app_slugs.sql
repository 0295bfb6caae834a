-- The slugs of deleted apps, whose role names services may still trust.
CREATE TABLE former_app_slugs (
    slug     TEXT COLLATE "C" PRIMARY KEY,
    owner_id TEXT REFERENCES users (id) ON DELETE SET NULL
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (13, 9);
