-- The books: what each bill and correction changed. Amounts are in grosz. All of it can be rebuilt from the documents.
CREATE TABLE book_entries (
    issued_at timestamptz,
    position bigint,
    starts_on date NOT NULL,
    ends_on date NOT NULL,
    version integer NOT NULL,
    kind text NOT NULL,
    point text NOT NULL,
    bill text NOT NULL,
    customer text,
    m3 numeric NOT NULL,
    kwh numeric NOT NULL,
    -- Each VAT rate as percent/net/VAT, separated by spaces.
    rates text NOT NULL,
    PRIMARY KEY (issued_at, position)
);

-- Sums over the documents of one pass. Rows are only added, so workers never wait for each other.
CREATE TABLE book_sums (
    issued_at timestamptz NOT NULL,
    net numeric NOT NULL,
    vat numeric NOT NULL,
    supplied date NOT NULL,
    -- 1: gas that another tariff's row counts too; 2: that another row of this tariff does.
    repeats smallint NOT NULL,
    corrects boolean NOT NULL,
    kind text COLLATE "C" NOT NULL,
    tariff text COLLATE "C" NOT NULL,
    tariff_group text COLLATE "C" NOT NULL,
    charge text COLLATE "C" NOT NULL,
    vat_percent text COLLATE "C" NOT NULL,
    m3 numeric NOT NULL,
    kwh numeric NOT NULL
);
ALTER TABLE book_sums REPLICA IDENTITY FULL;
CREATE INDEX book_sums_by_issue ON book_sums (issued_at);
CREATE INDEX book_sums_by_supply ON book_sums (supplied);

-- Spans of the log whose documents may not be in the books yet.
CREATE TABLE unbooked (id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY, after bigint NOT NULL, until bigint NOT NULL);
INSERT INTO unbooked (after, until) SELECT 0, max(position) FROM events HAVING max(position) > 0;

-- Kept by passes, like `uses`. `bills_from` is the contract's start, or the day until which it was billed elsewhere.
CREATE TABLE point_contracts (
    bills_from date NOT NULL,
    ends_on date NOT NULL,
    point text COLLATE "C",
    contract text COLLATE "C",
    customers text[] NOT NULL,
    PRIMARY KEY (point, contract)
);
INSERT INTO surveys SELECT point FROM points ON CONFLICT DO NOTHING;

DO $$
BEGIN
    IF to_regclass('bills') IS NOT NULL THEN
        CREATE INDEX ON bills (ends_on, starts_on);
    END IF;
END $$;
