-- Fleet events that wait to be carried to the control plane.
CREATE TABLE fleet_events (
    id      TEXT PRIMARY KEY,
    name    TEXT NOT NULL,
    details TEXT
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (17, 9);
