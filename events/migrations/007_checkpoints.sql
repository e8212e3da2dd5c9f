-- From this version on, a document's body may be packed; see events/packing.py. Those stored before stay as they are.

-- With `billed_until`, the horizon of a point's bills. Null until its next pass, and `billed_until` stands in.
ALTER TABLE points DROP COLUMN readings_from,
    ADD COLUMN values_by_month date, ADD COLUMN values_by_publication date, ADD COLUMN checkpoints bytea;
INSERT INTO surveys SELECT point FROM points ON CONFLICT DO NOTHING;
