-- What the operator says about a realm. The stamp in its database repeats all three.
-- metadata is a JSON object of strings, and quotas is JSON or empty.
ALTER TABLE realms ADD COLUMN metadata TEXT;
ALTER TABLE realms ADD COLUMN blueprint TEXT NOT NULL DEFAULT '';
ALTER TABLE realms ADD COLUMN quotas TEXT NOT NULL DEFAULT '';

INSERT INTO schema_compat (version, oldest_reader) VALUES (7, 3);
