-- Under a FOR ALL TABLES publication, a table with no key cannot be changed without this.
ALTER TABLE log_head REPLICA IDENTITY FULL;
ALTER TABLE marks REPLICA IDENTITY FULL;

-- Where intake goes on. Everything before `next_offset` is in the log, as an event, a dead letter or a gap.
CREATE TABLE kafka_positions (
    topic text,
    partition integer,
    topic_id text NOT NULL,
    next_offset bigint NOT NULL,
    PRIMARY KEY (topic, partition)
);

-- A position moves only over offsets that follow on from it.
CREATE FUNCTION advance_positions(topics text[], partitions integer[], ids text[], firsts bigint[], ends bigint[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    moved integer;
BEGIN
    UPDATE kafka_positions stored SET next_offset = greatest(next_offset, span.until)
    FROM unnest(topics, partitions, ids, firsts, ends) span (topic, partition, topic_id, since, until)
    WHERE (stored.topic, stored.partition, stored.topic_id) = (span.topic, span.partition, span.topic_id)
        AND next_offset >= span.since;
    GET DIAGNOSTICS moved = ROW_COUNT;
    IF moved < cardinality(topics) THEN
        RAISE serialization_failure USING MESSAGE = 'these records do not follow on from the store''s positions';
    END IF;
    RETURN true;
END $$;

-- Dead letters are sent apart from documents. A row that the broker has refused is sent alone, not before `retry_at`.
ALTER TABLE outbox
    ADD COLUMN document boolean NOT NULL DEFAULT false,
    ADD COLUMN refused text,
    ADD COLUMN retry_at timestamptz;
UPDATE outbox SET document = (SELECT lane = 'd' FROM events WHERE position = outbox.position);
CREATE INDEX outbox_by_kind ON outbox (document, position);
CREATE INDEX outbox_set_aside ON outbox (retry_at) WHERE retry_at IS NOT NULL;

-- The store's hold on its topics. `journal_id` is null until it has claimed them.
CREATE TABLE custody (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    identity text,
    origin text NOT NULL,
    journal_id text,
    journal_offset bigint NOT NULL DEFAULT 0,
    journaled bigint NOT NULL DEFAULT 0,
    sent bigint[] NOT NULL DEFAULT '{}',
    paused text
);
INSERT INTO custody (origin) SELECT CASE position WHEN 0 THEN 'new' ELSE 'upgraded' END FROM log_head;

-- A tenure is a time in which the database cannot have gone back. A crash or a promotion empties an unlogged table,
-- and a restart, a copy or a restored dump changes the fingerprint.
CREATE UNLOGGED TABLE tenures (
    fingerprint text PRIMARY KEY,
    token text NOT NULL DEFAULT left(md5(gen_random_uuid()::text), 16),
    cleared boolean NOT NULL DEFAULT false,
    barred text,
    knock bigint,
    knocked_at timestamptz
);

CREATE FUNCTION fingerprint() RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN concat_ws('/', extract(epoch FROM pg_postmaster_start_time()), 'events'::regclass::oid,
                     (SELECT oid FROM pg_database WHERE datname = current_database()));
END $$;

CREATE FUNCTION tenure() RETURNS tenures LANGUAGE plpgsql STABLE AS $$
DECLARE
    current tenures;
    wanted text := fingerprint();
BEGIN
    IF NOT pg_is_in_recovery() THEN  -- a standby cannot read an unlogged table
        SELECT * INTO current FROM tenures WHERE fingerprint = wanted;
    END IF;
    RETURN current;
END $$;

-- A store that has been on Kafka, or is about to be, must first be compared with its journal.
CREATE FUNCTION is_cleared() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN coalesce((tenure()).cleared, false) OR (
        (SELECT journal_id IS NULL FROM custody WHERE only_row)
        AND current_setting('gasbill.kafka', true) IS DISTINCT FROM 'serving'
    );
END $$;

CREATE FUNCTION may_issue() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN is_cleared() AND (SELECT paused IS NULL FROM custody WHERE only_row);
END $$;

-- What is read back from the journal returns to its old positions, so nothing may take them meanwhile.
CREATE FUNCTION refuse_unless_cleared() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('gasbill.kafka', true) <> '' AND NOT is_cleared() AND (SELECT position > 0 FROM log_head) THEN
        RAISE cannot_connect_now USING MESSAGE = 'the store is not cleared against Kafka yet; see `gasbill store`';
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER cleared_first BEFORE INSERT ON events FOR EACH STATEMENT EXECUTE FUNCTION refuse_unless_cleared();
