"""Our tables and functions. Each write is one function, so that no lock is held while Python works.

A request changes only a row's numbers and the short `tail` of its journal, which no index has. PostgreSQL reuses the
space of such changes within their page, with no vacuum. The `body` and the state change seldom, and are kept elsewhere
if they are long.
"""

from ...backend_interface import CANCELLED, ERAS, PAGE, TAGS, VERSION, Mark

_LONGEST_TAIL = 512  # bytes
_SWEPT_IN_PASSING = 64  # visits
_VACUUM_SOON = ", ".join(
    f"{of}autovacuum_vacuum_{setting}"
    for of in ("", "toast.")
    for setting in ("scale_factor = 0.02", "threshold = 200")
)
HEAD = "first, next, notice, length(body) + length(tail), era"
_HEAD_TYPE = "TABLE (o_first bigint, o_next bigint, o_notice bytea, o_backlog int, o_era int)"
_NAMED = "owner = p_owner AND name = p_name"
_IS_LONG = f"length(tail) + length(p_entry) > {_LONGEST_TAIL}"
_APPEND = f"""body = CASE WHEN {_IS_LONG} THEN body || tail || p_entry ELSE body END,
    tail = CASE WHEN {_IS_LONG} THEN '' ELSE tail || p_entry END"""

_TABLES = f"""
CREATE TABLE coroband.rows (
    owner text COLLATE "C", name text COLLATE "C", version bigint NOT NULL,
    first bigint NOT NULL, lowest bigint NOT NULL, next bigint NOT NULL,
    era int NOT NULL DEFAULT 0, era_first bigint NOT NULL, era_server timestamptz,
    notice bytea NOT NULL, state bytea NOT NULL, body bytea NOT NULL, tail bytea NOT NULL DEFAULT '',
    PRIMARY KEY (owner, name)
) WITH (fillfactor = 70, {_VACUUM_SOON});
ALTER TABLE coroband.rows
    ALTER state SET STORAGE EXTERNAL, ALTER body SET STORAGE EXTERNAL, ALTER tail SET STORAGE PLAIN;
CREATE TABLE coroband.marks (
    owner text COLLATE "C", name text COLLATE "C", page bigint, bits bytea NOT NULL, PRIMARY KEY (owner, name, page)
) WITH (fillfactor = 70, {_VACUUM_SOON});
CREATE TABLE coroband.visits (
    owner text COLLATE "C", visitor bytea, name bytea, until bigint NOT NULL, tickets bytea NOT NULL,
    PRIMARY KEY (owner, visitor, name)
) WITH ({_VACUUM_SOON});
CREATE INDEX ON coroband.visits (until);
CREATE TABLE coroband.format (version bigint NOT NULL);
INSERT INTO coroband.format VALUES ({VERSION});
"""

_ADD = f"""
CREATE FUNCTION coroband.add(p_owner text, p_name text, p_entry bytea, p_take bigint) RETURNS {_HEAD_TYPE}
LANGUAGE plpgsql AS $$
DECLARE server timestamptz := pg_postmaster_start_time();
BEGIN
    RETURN QUERY UPDATE coroband.rows SET next = next + p_take, {_APPEND},
        era = CASE WHEN p_take = 0 OR era_server = server THEN era
            ELSE (era + 1 + extract(microseconds FROM server)::int % {ERAS - 1}) % {ERAS} END,
        era_first = CASE WHEN p_take = 0 OR era_server = server THEN era_first ELSE next END,
        era_server = CASE WHEN p_take = 0 THEN era_server ELSE server END
    WHERE {_NAMED} RETURNING {HEAD};
END $$;

CREATE FUNCTION coroband.make(
    p_owner text, p_name text, p_version bigint, p_first bigint, p_lowest bigint, p_next bigint, p_notice bytea,
    p_state bytea, p_journal bytea
) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO coroband.rows (owner, name, version, first, lowest, next, era_first, notice, state, body)
    VALUES (p_owner, p_name, p_version, p_first, p_lowest, p_next, p_next, p_notice, p_state, p_journal)
    ON CONFLICT DO NOTHING;
    RETURN FOUND;
END $$;

CREATE FUNCTION coroband.make_and_add(
    p_owner text, p_name text, p_entry bytea, p_take bigint, p_version bigint, p_first bigint, p_lowest bigint,
    p_next bigint, p_notice bytea, p_state bytea, p_journal bytea
) RETURNS {_HEAD_TYPE} LANGUAGE plpgsql AS $$
BEGIN
    PERFORM coroband.make(p_owner, p_name, p_version, p_first, p_lowest, p_next, p_notice, p_state, p_journal);
    RETURN QUERY SELECT * FROM coroband.add(p_owner, p_name, p_entry, p_take);
END $$;
"""

# As `marked` in backend_interface.py.
_MARK = f"""
CREATE FUNCTION coroband.mark(
    p_owner text, p_name text, p_number bigint, p_era bigint, p_tag bigint, p_is_a_revision boolean, p_entry bytea,
    p_is_late boolean, p_is_sent_again boolean,
    OUT o_mark int, OUT o_first bigint, OUT o_next bigint, OUT o_notice bytea, OUT o_backlog int, OUT o_era int
) LANGUAGE plpgsql AS $$
DECLARE it record; its_bits bytea; place int := p_number % {PAGE}; at int; old int := 0;
BEGIN
    SELECT first, lowest, next, era, era_first INTO it FROM coroband.rows WHERE {_NAMED} FOR NO KEY UPDATE;
    IF NOT FOUND OR p_number < it.first OR p_number >= it.next OR (p_number >= it.era_first AND p_era <> it.era) THEN
        o_mark := {Mark.UNKNOWN.value};
    ELSIF p_number < it.lowest THEN
        o_mark := {Mark.FORGOTTEN.value};
    ELSE
        SELECT bits INTO its_bits FROM coroband.marks WHERE {_NAMED} AND page = p_number / {PAGE};
        its_bits := coalesce(its_bits, decode(repeat('00', {PAGE // 8}), 'hex'));
        o_mark := {Mark.CLEAR.value};
        IF get_bit(its_bits, place) = 0 THEN
            its_bits := set_bit(its_bits, place, 1);
            IF p_tag > 0 THEN its_bits := its_bits || substr(int4send((place * 256 + p_tag)::int), 3); END IF;
        ELSE
            FOR pair IN {PAGE // 8} .. length(its_bits) - 1 BY 2 LOOP
                IF get_byte(its_bits, pair) = place THEN at := pair + 1; old := get_byte(its_bits, at); END IF;
            END LOOP;
            IF old = p_tag OR {CANCELLED} IN (old, p_tag) THEN o_mark := {Mark.SET.value};
            ELSIF NOT p_is_a_revision THEN o_mark := {Mark.OTHER.value};
            ELSIF old = 0 OR (p_tag - old + {TAGS}) % {TAGS} > {TAGS // 2} THEN o_mark := {Mark.SET.value};
            ELSE its_bits := set_byte(its_bits, at, p_tag::int);
            END IF;
        END IF;
    END IF;
    IF o_mark = {Mark.CLEAR.value} AND NOT p_is_late THEN
        INSERT INTO coroband.marks VALUES (p_owner, p_name, p_number / {PAGE}, its_bits)
        ON CONFLICT (owner, name, page) DO UPDATE SET bits = its_bits;
    END IF;
    IF o_mark = {Mark.CLEAR.value} OR (o_mark = {Mark.FORGOTTEN.value} AND p_is_late) THEN
        SELECT * INTO o_first, o_next, o_notice, o_backlog, o_era FROM coroband.add(p_owner, p_name, p_entry, 0);
    ELSIF o_mark = {Mark.SET.value} AND p_is_sent_again AND NOT p_is_late THEN
        o_mark := {Mark.CLEAR.value};  -- after a lost reply, the mark is taken to be this report's own
    END IF;
END $$;
"""

_SWAP = f"""
CREATE FUNCTION coroband.swap(
    p_owner text, p_name text, p_seen bigint, p_summed bigint, p_is_sent_again boolean, p_version bigint,
    p_first bigint, p_lowest bigint, p_next bigint, p_notice bytea, p_state bytea, p_journal bytea
) RETURNS int LANGUAGE plpgsql AS $$
BEGIN
    IF p_seen IS NULL THEN
        IF coroband.make(p_owner, p_name, p_version, p_first, p_lowest, p_next, p_notice, p_state, p_journal) THEN
            RETURN 1;
        END IF;
    ELSE
        UPDATE coroband.rows SET version = p_version, lowest = p_lowest, notice = p_notice, state = p_state,
            body = substr(body || tail, p_summed::int + 1), tail = ''
        WHERE {_NAMED} AND version = p_seen;
        IF FOUND THEN
            DELETE FROM coroband.marks WHERE {_NAMED} AND page < p_lowest / {PAGE};
            RETURN 1;
        END IF;
    END IF;
    IF NOT p_is_sent_again THEN RETURN 0; END IF;
    RETURN CASE WHEN EXISTS (SELECT FROM coroband.rows WHERE {_NAMED} AND version = p_version) THEN 1 ELSE -1 END;
END $$;

CREATE FUNCTION coroband.drop(p_owner text, p_name text, p_seen bigint, p_backlog bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM coroband.rows
    WHERE {_NAMED} AND (p_seen IS NULL OR (version = p_seen AND length(body) + length(tail) = p_backlog));
    IF NOT FOUND THEN RETURN false; END IF;
    DELETE FROM coroband.marks WHERE {_NAMED};
    RETURN true;
END $$;

CREATE FUNCTION coroband.peek(p_owner text, p_name text) RETURNS {_HEAD_TYPE} LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT {HEAD} FROM coroband.rows WHERE {_NAMED};
END $$;
"""

_VISITS = f"""
CREATE FUNCTION coroband.visits_of(p_owner text, p_visitor bytea, p_name bytea)
RETURNS TABLE (o_name bytea, o_until bigint, o_tickets bytea) LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT name, until, tickets FROM coroband.visits
    WHERE owner = p_owner AND visitor = p_visitor
        AND name BETWEEN coalesce(p_name, '') AND coalesce(p_name, '\\x{"ff" * 32}');
END $$;

CREATE FUNCTION coroband.replace_visit(
    p_owner text, p_visitor bytea, p_name bytea, p_seen_until bigint, p_seen bytea, p_until bigint, p_tickets bytea,
    p_sweep_to bigint
) RETURNS TABLE (o_until bigint, o_tickets bytea) LANGUAGE plpgsql AS $$
BEGIN
    IF p_seen IS NULL THEN
        INSERT INTO coroband.visits SELECT p_owner, p_visitor, p_name, p_until, p_tickets WHERE p_tickets IS NOT NULL
        ON CONFLICT DO NOTHING;
    ELSIF p_tickets IS NULL THEN
        DELETE FROM coroband.visits
        WHERE {_NAMED} AND visitor = p_visitor AND (until, tickets) = (p_seen_until, p_seen);
    ELSE
        UPDATE coroband.visits SET until = p_until, tickets = p_tickets
        WHERE {_NAMED} AND visitor = p_visitor AND (until, tickets) = (p_seen_until, p_seen);
    END IF;
    RETURN QUERY SELECT until, tickets FROM coroband.visits WHERE {_NAMED} AND visitor = p_visitor;
    IF p_sweep_to IS NOT NULL THEN
        DELETE FROM coroband.visits WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM coroband.visits WHERE until <= p_sweep_to ORDER BY until LIMIT {_SWEPT_IN_PASSING}
            FOR UPDATE SKIP LOCKED
        ));
    END IF;
END $$;
"""

# One statement, and so all or nothing. The lock is for workers that start together.
MAKE = f"""
DO $make$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('coroband'));
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'coroband') THEN CREATE SCHEMA coroband; END IF;
    IF NOT EXISTS (
        SELECT FROM pg_class JOIN pg_namespace AS its ON its.oid = relnamespace WHERE nspname = 'coroband'
    ) THEN {_TABLES} {_ADD} {_MARK} {_SWAP} {_VISITS}
    END IF;
END $make$
"""
