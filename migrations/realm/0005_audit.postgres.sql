-- Retention removes the records up to floor_seq. floor_hash is the hash of the last
-- of them, and floor_mac shows that the product drew that line.
ALTER TABLE audit_head ADD COLUMN floor_seq BIGINT NOT NULL DEFAULT 0;
ALTER TABLE audit_head ADD COLUMN floor_hash BYTEA;
ALTER TABLE audit_head ADD COLUMN floor_mac BYTEA;

CREATE INDEX audit_events_actor ON audit_events (actor_id, seq);
CREATE INDEX audit_events_target ON audit_events (target_id, seq);
CREATE INDEX audit_events_action ON audit_events (action, occurred_at);

-- A record never changes, except that its details may give way to an erasure mark.
-- It can be deleted only below the floor.
CREATE FUNCTION audit_events_guard() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'DELETE' THEN
        IF OLD.seq <= (SELECT floor_seq FROM audit_head) THEN
            RETURN OLD;
        END IF;
    ELSIF TG_OP = 'UPDATE' THEN
        IF to_jsonb(NEW) - 'actor_details' - 'target_details' = to_jsonb(OLD) - 'actor_details' - 'target_details'
            AND (NEW.actor_details = OLD.actor_details OR NEW.actor_details LIKE 'erased:%')
            AND (NEW.target_details = OLD.target_details OR NEW.target_details LIKE 'erased:%') THEN
            RETURN NEW;
        END IF;
    END IF;
    RAISE EXCEPTION 'the audit log is append-only';
END
$$;

CREATE TRIGGER audit_events_rows BEFORE UPDATE OR DELETE ON audit_events
    FOR EACH ROW EXECUTE FUNCTION audit_events_guard();
CREATE TRIGGER audit_events_truncate BEFORE TRUNCATE ON audit_events
    FOR EACH STATEMENT EXECUTE FUNCTION audit_events_guard();
