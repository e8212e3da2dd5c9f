-- What a point can be found by, in folded case: its id, customers, contracts, meters and one-off charges. Disposable.
CREATE TABLE point_names (point text COLLATE "C" PRIMARY KEY, names text NOT NULL);
INSERT INTO surveys SELECT point FROM points ON CONFLICT DO NOTHING;

DO $$
BEGIN
    IF to_regclass('bills') IS NOT NULL THEN
        CREATE INDEX ON bills (point, bill) WHERE kind = 'notice' AND digest <> '' AND bill LIKE '%:flag:%';
    END IF;
END $$;
