CREATE INDEX audit_events_time ON audit_events (occurred_at);
CREATE INDEX audit_events_request ON audit_events (request_id);

INSERT INTO schema_compat (version, oldest_reader) VALUES (21, 9);
