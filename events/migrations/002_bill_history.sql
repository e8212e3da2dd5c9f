-- Each bill's row also says what its versions charged. The table is missing in a new store, and where it awaits a rebuild.
DO $$
BEGIN
    IF to_regclass('bills') IS NULL THEN
        RETURN;
    END IF;
    ALTER TABLE bills ADD COLUMN history text DEFAULT '';
    UPDATE bills SET history = issued.history
    FROM (
        SELECT subject, data ->> 'bill' AS bill, string_agg(concat_ws('/',
            data ->> 'log_position',
            data ->> 'm3',
            (SELECT round(coalesce(sum((line ->> 'net')::numeric), 0), 2)
             FROM jsonb_array_elements(data -> 'lines') line WHERE line ->> 'charge' <> 'advance_set_off'),
            CASE data ->> 'digest' WHEN '' THEN 'cancelled' ELSE data ->> 'basis' END
        ), ' ' ORDER BY position) AS history
        FROM (
            SELECT position, subject, body::jsonb -> 'data' AS data FROM events
            WHERE lane = 'd' AND type IN ('bill.issued', 'bill.corrected') OFFSET 0
        ) documents
        GROUP BY 1, 2
    ) issued
    WHERE bills.point = issued.subject AND bills.bill = issued.bill COLLATE "C";
END $$;
