-- A subject's events that reach nothing, as its last whole calculation found them. Disposable, like `uses`.
CREATE TABLE unmatched (
    subject text COLLATE "C",
    number integer,
    reason text NOT NULL,
    count integer NOT NULL,
    events text[] NOT NULL,
    message text NOT NULL,
    nearest text,
    target text[],
    PRIMARY KEY (subject, number)
);

-- The areas, and the tariffs' rows of rates, that each point's contracts use. `points.uses` is a digest of them.
CREATE TABLE uses (
    point text COLLATE "C",
    subject text COLLATE "C",
    rates text COLLATE "C",
    until date NOT NULL,
    PRIMARY KEY (point, subject, rates)
);
CREATE INDEX uses_by_name ON uses (subject, rates, until DESC);
ALTER TABLE points ADD COLUMN uses bigint NOT NULL DEFAULT 0;

-- Points whose rows in those two tables are to be found again, without issuing anything.
CREATE TABLE surveys (point text COLLATE "C" PRIMARY KEY);
INSERT INTO surveys SELECT point FROM points;

-- The position from which a restriction or a retraction counts; null while the guard has it.
CREATE FUNCTION counts_from(stored bigint) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    since bigint;
BEGIN
    SELECT effective INTO since FROM shared_facts WHERE position = stored;
    RETURN CASE WHEN FOUND THEN since ELSE stored END;
END $$;

-- A restriction that lists points meets the guard too, as do its corrections and retractions.
CREATE OR REPLACE FUNCTION track_shared_facts(positions bigint[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    event record;
BEGIN
    FOR event IN SELECT position, lane, type, subject,
                     CASE WHEN lane = 'o' OR type = 'restriction.imposed' THEN body END AS body
                 FROM events WHERE position = ANY (positions) ORDER BY position LOOP
        IF event.lane = 's' THEN
            -- Retractions that came before their target's subject was known to be a shared one.
            INSERT INTO shared_facts (position, subject, state, effective, fanned_out)
            SELECT position, subject, 'effective', event.position, true FROM events
            WHERE subject = event.subject AND lane = 'f' AND type = 'event.retracted' AND position < event.position
            ON CONFLICT DO NOTHING;
            INSERT INTO shared_facts (position, subject, state, effective)
            SELECT event.position, event.subject, CASE WHEN run THEN 'effective' ELSE 'pending' END,
                   CASE WHEN run THEN event.position END
            FROM (SELECT event.type = 'billing.run' AS run) kind;
        ELSIF event.type = 'event.retracted' THEN
            INSERT INTO shared_facts (position, subject, state) SELECT event.position, event.subject, 'pending'
            WHERE EXISTS (SELECT FROM shared_facts WHERE subject = event.subject)
                OR EXISTS (SELECT FROM listings WHERE subject = event.subject);
        ELSIF event.type = 'restriction.imposed' THEN
            INSERT INTO shared_facts (position, subject, state) SELECT event.position, event.subject, 'pending'
            WHERE event.body::json -> 'data' -> 'points' -> 0 IS NOT NULL
                OR EXISTS (SELECT FROM listings WHERE subject = event.subject);
        ELSIF event.type IN ('fact.withheld', 'fact.escalated', 'fact.approved', 'fact.rejected') THEN
            UPDATE shared_facts SET
                state = CASE event.type WHEN 'fact.withheld' THEN 'previewing' WHEN 'fact.escalated' THEN 'waiting'
                                        WHEN 'fact.approved' THEN 'effective' ELSE 'rejected' END,
                effective = CASE event.type WHEN 'fact.approved' THEN event.position END,
                fanned_out = event.type = 'fact.rejected',
                cursor = '',
                preview = event.body::json -> 'data' ->> 'preview'
            WHERE position = (event.body::json -> 'data' ->> 'position')::bigint AND effective IS NULL;
        END IF;
    END LOOP;
END $$;
