"""Random histories of writes, folds, builds, DDL and crashes, with answers held against PostgreSQL's own.

One seeded generator drives several connections in turn, so a failure can be repeated but for what the background
worker does meanwhile.
"""

import random
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import psycopg
from cluster import wait_until
from psycopg.types.string import TextLoader
from statements import close

SETTINGS = ["max_prepared_transactions=8", "deadlock_timeout=100ms", "wal_keep_size=1GB", "timezone=UTC"]
ROWS = 5000
DAYS = 40
WRITERS = 3
COLUMNS = "id int, shop int, at timestamptz, kind text, amount int, price numeric, score float8, note text"
TABLES = ["plain", "parts", "unlogged"]
BUILDS = [
    "ARRAY['at', 'amount'], group_by => '{kind}', measures => '{price, score}', "
    "sample_size => 256, max_bytes => 900000",
    "'at', group_by => ARRAY['kind', 'amount > 20'], measures => ARRAY['amount', 'amount * 2'], sample_size => 64",
    "'amount', sample_size => 128",
    "ARRAY['score', 'price'], sample_size => 256",
    "'{}', group_by => '{kind, shop}', measures => '{amount, price}', sample_size => 16",
    "ARRAY['amount', 'shop'], group_by => '{kind}', measures => '{score}'",
    "ARRAY['id', 'amount'], calibrate => false, sample_size => 128",
    "ARRAY['length(note)', 'at'], sample_size => 64",
]
# Those that end with a name refer to an estimate, and are held to max_error. The others must be exact if served.
QUERIES = [
    "SELECT count(*) FROM {t}",
    "SELECT kind, count(*), sum(amount), avg(amount), count(price) FROM {t} GROUP BY 1 ORDER BY 1",
    "SELECT date_trunc('day', at), count(*), sum(amount) FROM {t} GROUP BY 1 ORDER BY 1",
    "SELECT at::date, kind, count(amount) FROM {t} WHERE at >= {day} GROUP BY 1, 2 ORDER BY 1, 2",
    "SELECT kind, min(amount), max(amount) FROM {t} GROUP BY 1 ORDER BY 1",
    "SELECT min(at), max(at) FROM {t} WHERE kind = {kind}",
    "SELECT max(score), min(price) FROM {t} WHERE at < {day}",
    "SELECT count(DISTINCT kind), mode() WITHIN GROUP (ORDER BY kind), max(kind) FROM {t} WHERE at >= {day}",
    "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY amount), count(*) FROM {t}",
    "SELECT amount > 20, sum(amount * 2) FROM {t} WHERE at < {day} GROUP BY 1 ORDER BY 1",
    "SELECT amount / 10, count(*) FROM {t} GROUP BY 1 ORDER BY 1",
    "SELECT shop, sum(price), sum(coalesce(amount, 3)) FROM {t} GROUP BY ROLLUP (shop) ORDER BY 1, 2",
    "SELECT k, count(t.kind), sum(amount) FROM kinds LEFT JOIN {t} t ON t.kind = k GROUP BY 1 ORDER BY 1",
    "SELECT k FROM kinds WHERE EXISTS (SELECT FROM {t} WHERE kind = k AND at >= {day}) GROUP BY 1 ORDER BY 1",
    "SELECT count(*), sum(length(note)) FROM {t} WHERE at >= {day}",
    "SELECT count(*), sum(amount) FROM {t} WHERE amount BETWEEN {low} AND {high} AND shop < 7",
]
ESTIMATED_QUERIES = [
    "SELECT kind, sum(score), avg(price), stddev(amount), var_pop(score) FROM {t} GROUP BY 1 ORDER BY 1",
    "SELECT count(*), sum(amount), avg(score) FROM {t} WHERE at >= {moment}",
    "SELECT count(*), avg(amount) FROM {t} WHERE at < {moment} AND amount BETWEEN {low} AND {high}",
    "SELECT kind, count(*) FROM {t} WHERE at < {moment} AND amount > {low} GROUP BY 1 ORDER BY 1",
    "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY score) FROM {t} WHERE price < {high}",
]
MAX_ERROR = 0.05
# Waits for another connection of the history would never end, so they time out, and the step is given up.
EXPECTED_ERRORS = (psycopg.errors.LockNotAvailable, psycopg.errors.SerializationFailure)


def create_tables(session):
    session.run(f"""CREATE EXTENSION kdeaqp; CREATE TABLE shops AS SELECT generate_series(0, 11) AS shop;
        ALTER TABLE shops ADD PRIMARY KEY (shop); CREATE TABLE kinds AS SELECT 'k' || generate_series(0, 8) AS k;
        CREATE TABLE plain ({COLUMNS}, PRIMARY KEY (id),
            FOREIGN KEY (shop) REFERENCES shops ON DELETE CASCADE ON UPDATE SET NULL);
        CREATE UNLOGGED TABLE unlogged ({COLUMNS}, PRIMARY KEY (id));
        CREATE TABLE parts ({COLUMNS}) PARTITION BY RANGE (at);
        CREATE TABLE parts_0 PARTITION OF parts FOR VALUES FROM ('2024-01-01') TO ('2024-01-15');
        CREATE TABLE parts_1 (note text, {COLUMNS.removesuffix(", note text")});
        ALTER TABLE parts ATTACH PARTITION parts_1 FOR VALUES FROM ('2024-01-15') TO ('2024-01-30');
        CREATE TABLE parts_rest PARTITION OF parts DEFAULT; CREATE INDEX ON parts (id)""")


@dataclass
class Writer:
    """A connection that changes only rows of its own, so that it never waits for another."""

    session: object
    number: int
    savepoints: int = 0

    @property
    def is_open(self):
        return self.session.connection.info.transaction_status != psycopg.pq.TransactionStatus.IDLE


@dataclass
class History:
    primary: object
    standby: object
    rng: random.Random
    counts: Counter = field(default_factory=Counter)
    trail: list = field(default_factory=list)
    prepared: list = field(default_factory=list)
    next_id: int = 0

    def start(self):
        self.connect()
        create_tables(self.owner)
        for table in TABLES:
            self.run(self.owner, self.insert(table, 0, ROWS))
            for build in [BUILDS[0], *self.rng.sample(BUILDS[1:], 3)]:
                self.run(self.owner, f"SELECT kde_build('{table}', {build})")

    def open(self, server):
        session = server.connect()
        for time_type in ("timestamptz", "date"):  # Python has no infinite times
            session.connection.adapters.register_loader(time_type, TextLoader)
        session.run("LOAD 'kdeaqp'; SET lock_timeout = '30ms'; SET kdeaqp.report = notice")
        return session

    def connect(self):
        self.owner, self.reader, self.old_reader = (self.open(self.primary) for _ in range(3))
        self.writers = [Writer(self.open(self.primary), number) for number in range(WRITERS)]
        self.standby_reader = None

    def run(self, session, sql):
        self.trail.append(f"[{session.pid}] {sql}")
        return session.run(sql)

    # Values.

    def moment(self):
        return f"timestamptz '2024-01-01' + interval '{self.rng.randrange(DAYS * 86400)} s'"

    def value(self, column):
        """An expression of `i`. Now and then it is an odd one."""
        rng = self.rng
        mix = f"abs(hashint4(i + {rng.randrange(10**6)}) / 2)"
        usual = {
            "shop": f"{mix} % 12",
            "at": f"timestamptz '2024-01-01' + {mix} % {DAYS * 1440} * interval '1 min'",
            "kind": f"'k' || {mix} % 4",
            "amount": f"{mix} % 60",
            "price": f"({mix} % 9000 / 100.0)::numeric(6, 2)",
            "score": f"{mix} % 100000 / 7::float8",
            "note": f"repeat('n', {mix} % 9)",
        }
        odd = {
            "at": [self.moment(), "'infinity'", "'2024-03-01'"],
            "kind": [f"'k{rng.randrange(4, 8)}'"],
            "amount": [str(rng.randrange(-100, 5000))],
            "price": ["'NaN'", "1.5", "0.001"],
            "score": ["'NaN'", "'-Infinity'", "'-0'", "1e20"],
            "note": ["(SELECT string_agg(md5(j::text), '') FROM generate_series(1, 300) j)"],
        }
        if rng.random() > 0.04:
            return usual[column]
        return f"CASE WHEN i % 7 = 0 THEN {rng.choice(['NULL', *odd.get(column, [])])} ELSE {usual[column]} END"

    def new_rows(self, writer_number, count, reuse=0):
        first = max(self.next_id - reuse, 0)
        self.next_id = max(self.next_id, first + count)
        values = ", ".join(f"{self.value(name)} AS {name}" for name in COLUMNS.replace(",", "").split()[2::2])
        owner = f"i % {WRITERS}" if count == ROWS else writer_number
        return f"SELECT i * {WRITERS} + {owner} AS id, {values} FROM generate_series({first}, {first + count - 1}) i"

    def insert(self, table, writer_number, count):
        return f"INSERT INTO {table} {self.new_rows(writer_number, count)}"

    def some_rows(self, writer):
        rng = self.rng
        which = rng.choice([
            *[f"abs(hashint4(id) / 2) % {n} = {rng.randrange(n)}" for n in (4, 30, 30, 300, 300, 300)],
            f"kind = 'k{rng.randrange(4, 8)}'", f"at::date = ({self.moment()})::date", "amount >= 59",
            "score IN ('NaN', '-Infinity', 1e20) OR price = 'NaN'", f"id > {WRITERS * (self.next_id - 50)}",
        ])  # fmt: skip
        return f"id % {WRITERS} = {writer.number} AND ({which})"

    # Writes.

    def assignment(self):
        columns = self.rng.sample(["at", "kind", "amount", "price", "score", "note"], self.rng.choice([1, 1, 3]))
        return ", ".join(f"{name} = (SELECT {self.value(name)} FROM (SELECT t.id AS i) s)" for name in columns)

    def write_statement(self, writer):
        rng = self.rng
        table = rng.choice([*TABLES, "plain", "parts"])
        count = rng.choice([1, 1, 3, 20, 20, 400])
        target = rng.choice([table, table, "parts_1"]) if table == "parts" else table
        update = f"UPDATE {table} t SET {self.assignment()} WHERE {self.some_rows(writer)}"
        delete = f"DELETE FROM {target} WHERE {self.some_rows(writer)}"
        choices = [
            *[lambda: self.insert(table, writer.number, count)] * 4,
            *[lambda: update] * 4,
            *[lambda: delete] * 2,
            lambda: f"""INSERT INTO plain AS t {self.new_rows(writer.number, count, reuse=count // 2 + 1)}
                ON CONFLICT (id) DO UPDATE SET {self.assignment()}""",
            lambda: f"WITH gone AS ({delete}) {self.insert(table, writer.number, count)}",
            lambda: f"""DO $$ BEGIN FOR n IN 1..3 LOOP BEGIN {update}; IF n = 2 THEN RAISE 'undo'; END IF;
                EXCEPTION WHEN raise_exception THEN NULL; END; END LOOP; END $$""",
            lambda: f"SET session_replication_role = replica; {update}; RESET session_replication_role",
        ]
        if writer.session.connection.info.server_version >= 150000:
            choices.append(
                lambda: f"""MERGE INTO plain t USING ({self.new_rows(writer.number, count, reuse=count)}) s USING_ID
                WHEN MATCHED AND s.amount < 9 THEN DELETE WHEN MATCHED THEN UPDATE SET amount = s.amount, at = s.at
                WHEN NOT MATCHED THEN INSERT VALUES (s.id, s.shop, s.at, s.kind, s.amount, s.price, s.score, s.note)
                """.replace("USING_ID", "ON t.id = s.id")
            )
        return rng.choice(choices)()

    def copy(self, writer):
        rows = self.new_rows(writer.number, self.rng.choice([5, 300, 1200]))
        table = self.rng.choice(TABLES)
        self.trail.append(f"[{writer.session.pid}] COPY {table} FROM ({rows})")
        with writer.session.connection.cursor().copy(f"COPY ({rows}) TO STDOUT") as source:
            data = b"".join(source)
        with writer.session.connection.cursor().copy(f"COPY {table} FROM STDIN") as target:
            target.write(data)

    def control_transaction(self, writer):
        rng = self.rng
        if not writer.is_open:
            level = rng.choice(["READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
            return self.run(writer.session, f"BEGIN ISOLATION LEVEL {level}")
        step = rng.choice(
            ["SAVEPOINT s"] * 3 + ["RELEASE s", "ROLLBACK TO s"] * 2 + ["COMMIT"] * 3 + ["ROLLBACK", None]
        )
        if step is None and len(self.prepared) < 2:
            name = f"prepared_{len(self.trail)}"
            self.run(writer.session, f"PREPARE TRANSACTION '{name}'")
            self.prepared.append(name)
        elif step in ("COMMIT", "ROLLBACK", "SAVEPOINT s") or (step and writer.savepoints):
            self.run(writer.session, step)
        writer.savepoints += (step == "SAVEPOINT s") - (step == "RELEASE s" and writer.savepoints > 0)
        if not writer.is_open:
            writer.savepoints = 0
        return None

    def end_transactions(self):
        for writer in self.writers:
            if writer.is_open:
                with suppress(*EXPECTED_ERRORS):
                    self.run(writer.session, "COMMIT")
            writer.savepoints = 0
        while self.prepared:
            self.end_prepared()

    def end_prepared(self):
        if self.prepared:
            self.run(
                self.owner, f"{self.rng.choice(['COMMIT', 'COMMIT', 'ROLLBACK'])} PREPARED '{self.prepared.pop()}'"
            )

    # Upkeep and DDL.

    def upkeep(self):
        table = self.rng.choice(TABLES)
        return self.rng.choice([
            *[f"SELECT kde_refresh('{table}', 0)"] * 8, f"SELECT kde_refresh('{table}', 0.05)",
            "SELECT kde_refresh()", f"SELECT kde_refresh('{table}')",
            f"SELECT kde_build('{table}', {self.rng.choice(BUILDS)})",
        ])  # fmt: skip

    def ddl(self):
        rng = self.rng
        table, leaf = rng.choice(TABLES), rng.choice(["plain", "unlogged", "parts_1"])
        hidden = f"UPDATE {leaf} SET amount = amount + 1, kind = 'k3' WHERE id % 11 = {rng.randrange(11)}"
        shop = rng.randrange(12)
        return rng.choice([
            [f"ALTER TABLE {leaf} DISABLE TRIGGER ALL", hidden, f"ALTER TABLE {leaf} ENABLE TRIGGER ALL"],
            [f"ALTER TABLE {leaf} DISABLE TRIGGER USER; {hidden}; ALTER TABLE {leaf} ENABLE TRIGGER USER"],
            [f"TRUNCATE {table}; {self.insert(table, 0, ROWS)}"],
            [f"""TRUNCATE {table}; {self.insert(table, 0, ROWS)}; SELECT kde_refresh('{table}', 0); TRUNCATE {table};
                {self.insert(table, 0, ROWS)}"""],
            [f"VACUUM FULL {table}"], [f"VACUUM {table}"], ["VACUUM FULL kdeaqp_catalog.changes"],
            ["CLUSTER plain USING plain_pkey"],
            [f"ALTER TABLE {table} ADD extra float8 DEFAULT random()", f"ALTER TABLE {table} DROP extra"],
            [f"ALTER TABLE {table} ALTER amount TYPE int USING amount + 1",
             f"SELECT kde_build('{table}', {BUILDS[0]})"],
            [f"ALTER TABLE {table} RENAME amount TO other; ALTER TABLE {table} RENAME other TO amount"],
            ["ALTER TABLE parts DETACH PARTITION parts_0; DELETE FROM parts_0 WHERE id % 9 = 0;"
             "ALTER TABLE parts ATTACH PARTITION parts_0 FOR VALUES FROM ('2024-01-01') TO ('2024-01-15')"],
            ["CREATE TABLE filled AS SELECT * FROM parts_rest WHERE id % 5 > 0; DROP TABLE parts_rest;"
             "ALTER TABLE filled RENAME TO parts_rest; ALTER TABLE parts ATTACH PARTITION parts_rest DEFAULT"],
            [f"DELETE FROM shops WHERE shop = {shop}; INSERT INTO shops VALUES ({shop})"],
            [f"UPDATE shops SET shop = -1 WHERE shop = {shop}; UPDATE shops SET shop = {shop} WHERE shop = -1"],
            [f"SELECT kde_drop('{table}'); SELECT kde_build('{table}', {BUILDS[0]})"],
            [f"SELECT kde_drop('{table}', ARRAY['score', 'price'])"],
            ["TRUNCATE kdeaqp_catalog.changes"],
        ])  # fmt: skip

    def run_ddl(self):
        self.end_transactions()
        self.old_reader.run("ROLLBACK")
        self.owner.run("SET lock_timeout = '60s'")
        for statement in self.ddl():
            self.run(self.owner, statement)
        self.check(self.reader)
        for table in TABLES:
            self.resize(table)
        if self.rng.random() < 0.7:
            self.run(self.owner, "CALL kde_maintain()")
        self.owner.run("SET lock_timeout = '30ms'")

    def resize(self, table):
        rows = self.owner.one(f"SELECT count(id) FROM {table}")
        if rows > 2 * ROWS:
            self.run(self.owner, f"DELETE FROM {table} WHERE hashint4(id + {len(self.trail)}) > 0")
        elif rows < ROWS // 2:
            self.run(self.owner, self.insert(table, 0, ROWS))

    def crash(self):
        self.trail.append("crash")
        self.primary.stop("immediate")
        self.primary.start(SETTINGS)
        self.standby.stop("immediate")
        self.standby.start(SETTINGS)
        self.connect()
        self.prepared = [name for (name,) in self.owner.run("SELECT gid FROM pg_prepared_xacts ORDER BY 1")]

    # Checks.

    def fill(self, query, table):
        low = self.rng.randrange(40)
        return query.format(
            t=table,
            day=f"timestamptz '2024-01-01' + interval '{self.rng.randrange(DAYS)} days'",
            moment=self.moment(),
            kind=f"'k{self.rng.randrange(6)}'",
            low=low,
            high=low + self.rng.randrange(5, 50),
        )

    def explain_failure(self, *details):
        return "\n".join([*(" ".join(step.split())[:300] for step in self.trail[-30:]), *map(str, details)])

    def compare(self, session, table, where):
        is_estimated = self.rng.random() < 0.3
        query = self.fill(self.rng.choice(ESTIMATED_QUERIES if is_estimated else QUERIES), table)
        session.notices.clear()
        got = session.run(f"SELECT kde_approximate(true, {MAX_ERROR if is_estimated else 0}); {query}")
        served = any(notice.startswith("kdeaqp: served") for notice in session.notices)
        exact = session.run(f"SET kdeaqp.approximate = off; {query}")
        self.counts["checks"] += 1
        if not served:
            assert not [notice for notice in session.notices if "do not fit" in notice], self.explain_failure(query)
            return

        self.counts[f"served on {where}"] += 1
        failure = self.explain_failure(where, query, got, exact)
        if not is_estimated:
            assert repr(got) == repr(exact), failure
            return
        assert len(got) == len(exact), failure
        pairs = [pair for one, other in zip(got, exact, strict=True) for pair in zip(one, other, strict=True)]
        assert all(close(one, other, 5 * MAX_ERROR) for one, other in pairs), failure
        self.counts["estimates"] += 1
        self.counts["beyond max_error"] += not all(close(one, other, MAX_ERROR) for one, other in pairs)

    def compare_bounds(self, session, table):
        """A tracked synopsis has every change, so its certain bounds hold, and it gives the count of all rows."""
        tracked = "SELECT tracked FROM kde_synopses WHERE table_name = %s::regclass AND columns = '{at, amount}'"
        if session.run(tracked, table) != [(True,)]:
            return
        low, moment = self.rng.randrange(40), session.one(f"SELECT ({self.moment()})::text")
        box = f"""'{{"amount": [{low}, 70], "at": ["{moment}", null], "kind": ["k0", "k2", "k5"]}}'"""
        where = f"amount BETWEEN {low} AND 70 AND at >= '{moment}' AND kind IN ('k0', 'k2', 'k5')"
        aggregate = self.rng.choice(["count", "sum", "avg"])
        bounds = f"SELECT at_least, at_most FROM kde_estimate('{table}', {box}, '{aggregate}', 'amount')"
        least, most = session.run(bounds)[0]
        exact = session.one(f"SELECT {aggregate}(amount)::float8 FROM {table} WHERE {where}")
        self.counts["checks"] += 1
        self.counts["bounds"] += 1
        assert exact is None or least - 1e-6 <= exact <= most + 1e-6, self.explain_failure(bounds, least, exact, most)
        counts = [session.one(f"SELECT {count}(*) FROM {table}") for count in ("approx_count", "count")]
        assert counts[0] == counts[1], self.explain_failure(table, counts, session.notices[-3:])

    def check(self, session, where="the primary"):
        """Within the session's own transaction, or else under one snapshot."""
        is_idle = session.connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
        tables = TABLES[:2] if where == "the standby" else TABLES
        if is_idle:
            session.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        for _ in range(6):
            self.compare(session, self.rng.choice(tables), where)
        self.compare_bounds(session, self.rng.choice(tables))
        if is_idle:
            session.run("COMMIT")

    def check_standby(self):
        """Replay may cancel a query or end a connection there, as it may any other."""
        try:
            if self.standby_reader is None:
                wait_until(lambda: self.standby.connect().one("SELECT to_regproc('kde_list') IS NOT NULL"))
                self.standby_reader = self.open(self.standby)
            self.check(self.standby_reader, "the standby")
        except (psycopg.OperationalError, psycopg.errors.UndefinedTable, psycopg.errors.InvalidSchemaName):
            if self.standby_reader is not None:
                self.standby_reader.connection.close()
            self.standby_reader = None

    def check_old_snapshot(self):
        if self.rng.random() < 0.2:
            self.old_reader.run("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ")
        self.check(self.old_reader, "an old snapshot")

    def check_cursor(self, writer):
        """A cursor sees the transaction's changes from before it was opened, and no later ones."""
        session, query = writer.session, QUERIES[1].format(t="plain")
        if not writer.is_open:
            return
        exact = session.run(query)
        session.run(f"SELECT kde_approximate(true, 0); DECLARE c CURSOR FOR {query}")
        self.run(session, self.insert("plain", writer.number, self.rng.choice([2, 400])))
        got = session.run("FETCH ALL c")
        session.run("CLOSE c; SET kdeaqp.approximate = off")
        self.counts["checks"] += 1
        assert got == exact, self.explain_failure(query, got, exact)

    def step(self):
        writer = self.rng.choice(self.writers)
        steps = [
            (30, lambda: self.run(writer.session, self.write_statement(writer))),
            (2, lambda: self.copy(writer)),
            (12, lambda: self.control_transaction(writer)),
            (4, self.end_prepared),
            (5, lambda: self.run(self.owner, self.upkeep())),
            (0.7, lambda: self.run(writer.session, self.upkeep())),
            (0.7, self.run_ddl),
            (0.05, self.crash),
            (1, lambda: self.check_cursor(writer)),
            (14, lambda: self.check(self.reader)),
            (10, lambda: self.check(writer.session, "a writer")),
            (5, self.check_old_snapshot),
            (12, self.check_standby),
        ]
        weights, actions = zip(*steps, strict=True)
        try:
            self.rng.choices(actions, weights)[0]()
        except EXPECTED_ERRORS:
            self.recover()
        except psycopg.errors.UniqueViolation as error:
            # A MERGE inserts a key whose row was committed after its transaction's snapshot.
            if error.diag.constraint_name != "plain_pkey" or "MERGE INTO" not in self.trail[-1]:
                raise
            self.recover()

    def recover(self):
        for session in [self.reader, self.old_reader, self.owner, *(writer.session for writer in self.writers)]:
            if session.connection.info.transaction_status == psycopg.pq.TransactionStatus.INERROR:
                self.run(session, "ROLLBACK")
        for writer in self.writers:
            writer.savepoints *= writer.is_open
        self.counts["steps given up"] += 1
