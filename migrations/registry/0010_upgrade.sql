-- A registry that has realms already may be in use by nodes of release 1.0. It admits them
-- until the upgrade is finished. A new one never does, since they would ignore newer rules.
INSERT INTO schema_compat (version, oldest_reader) SELECT 10, CASE WHEN EXISTS (SELECT 1 FROM realms) THEN 3 ELSE 10 END;
