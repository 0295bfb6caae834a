-- Retention removes the records up to floor_seq. floor_hash is the hash of the last
-- of them, and floor_mac shows that the product drew that line.
ALTER TABLE audit_head ADD COLUMN floor_seq BIGINT NOT NULL DEFAULT 0;
ALTER TABLE audit_head ADD COLUMN floor_hash BYTEA;
ALTER TABLE audit_head ADD COLUMN floor_mac BYTEA;

CREATE INDEX audit_events_actor ON audit_events (actor_id, seq);
CREATE INDEX audit_events_target ON audit_events (target_id, seq);
CREATE INDEX audit_events_action ON audit_events (action, occurred_at);

-- A record never changes, except that its details may give way to an erasure mark.
CREATE TRIGGER audit_events_update BEFORE UPDATE ON audit_events
WHEN (NEW.seq, NEW.occurred_at, NEW.action, NEW.outcome, NEW.reason, NEW.request_id, NEW.actor_type, NEW.actor_id,
        NEW.actor_digest, NEW.target_type, NEW.target_id, NEW.target_digest, NEW.hash)
    IS NOT (OLD.seq, OLD.occurred_at, OLD.action, OLD.outcome, OLD.reason, OLD.request_id, OLD.actor_type, OLD.actor_id,
        OLD.actor_digest, OLD.target_type, OLD.target_id, OLD.target_digest, OLD.hash)
    OR (NEW.actor_details IS NOT OLD.actor_details AND substr(NEW.actor_details, 1, 7) IS NOT 'erased:')
    OR (NEW.target_details IS NOT OLD.target_details AND substr(NEW.target_details, 1, 7) IS NOT 'erased:')
BEGIN
    SELECT RAISE(ABORT, 'the audit log is append-only');
END;

CREATE TRIGGER audit_events_delete BEFORE DELETE ON audit_events
WHEN NOT EXISTS (SELECT 1 FROM audit_head WHERE floor_seq >= OLD.seq)
BEGIN
    SELECT RAISE(ABORT, 'the audit log is append-only');
END;

-- INSERT OR REPLACE would remove a row without firing the trigger above.
CREATE TRIGGER audit_events_replace BEFORE INSERT ON audit_events
WHEN EXISTS (SELECT 1 FROM audit_events WHERE seq = NEW.seq)
BEGIN
    SELECT RAISE(ABORT, 'the audit log is append-only');
END;
