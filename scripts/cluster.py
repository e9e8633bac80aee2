"""Throwaway PostgreSQL servers on Unix sockets, for the tests and benchmarks. common.sh sets the variables."""

import lzma
import os
import pwd
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg

ROOT = Path(__file__).resolve().parent.parent
FLIGHTS_COLUMNS = "departed timestamp, delay int, distance int, origin text, destination text"
NYC_TABLES = dict(re.findall(r"CREATE TABLE (\w+) \((.*?)\);", (ROOT / "demo/nyc.sql").read_text(), re.DOTALL))
COMPLAINT = re.compile(
    r"^.*(?:terminated by signal|Failed process was running|TRAP: |PANIC: |after an internal error"
    r"|WARNING: .*(?: leak|was not closed|still active|problem in|past chunk end|don't own a lock|non-empty SPI)).*$",
    re.MULTILINE,
)


class Session:
    """A connection in autocommit that keeps its notices."""

    def __init__(self, host: Path, database: str, user: str = "postgres") -> None:
        self.connection = psycopg.connect(
            host=str(host), dbname=database, user=user, port=5432, autocommit=True, prepare_threshold=None
        )
        self.notices: list[str] = []
        self.connection.add_notice_handler(lambda notice: self.notices.append(notice.message_primary or ""))
        self.pid = self.connection.info.backend_pid

    def run(self, sql: str, *parameters: Any) -> list[tuple[Any, ...]]:
        cursor = self.connection.execute(sql.encode(), parameters or None)
        while cursor.nextset():
            pass
        return cursor.fetchall() if cursor.description else []

    def one(self, sql: str, *parameters: Any) -> Any:
        return self.run(sql, *parameters)[0][0]

    def plan(self, sql: str, options: str = "COSTS off") -> str:
        return "\n".join(row[0] for row in self.run(f"EXPLAIN ({options}) {sql}"))

    def status(self, field: str) -> int:
        """A number from the backend's /proc status, such as Threads or RssAnon."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field + ":"))

    def load_flights(self, table: str, path: Path = ROOT / "demo/flights.csv.xz") -> None:
        self.load(table, FLIGHTS_COLUMNS, path)

    def load_nyc(self) -> None:
        for table, columns in NYC_TABLES.items():
            self.load(table, columns, ROOT / f"demo/{table}.csv.xz")
        self.run("VACUUM ANALYZE")

    def load(self, table: str, columns: str, path: Path) -> None:
        self.run(f"CREATE TABLE {table} ({columns})")
        with self.connection.cursor().copy(f"COPY {table} FROM STDIN CSV HEADER".encode()) as copy:
            copy.write(lzma.decompress(path.read_bytes()))


class Server:
    def __init__(self, standby_of: "Server | None" = None, binaries: str | Path | None = None) -> None:
        self.binaries = binaries or os.environ["PG_BIN"]
        parent = Path(os.environ["SCRATCH"]) / "servers"
        parent.mkdir(exist_ok=True)
        parent.chmod(0o755)
        self.home = Path(tempfile.mkdtemp(dir=parent))
        self.data = self.home / "data"
        if os.geteuid() == 0:
            shutil.chown(self.home, "nobody")
        if standby_of:
            self.tool("pg_basebackup", "-h", standby_of.home, "-D", self.data, "-R", "-c", "fast", "--no-sync")
            # pg_basebackup names every option of its own libpq, and the server may load an older one.
            with (self.data / "postgresql.auto.conf").open("a") as settings:
                settings.write(f"primary_conninfo = 'host={standby_of.home} port=5432 user=postgres'\n")
        else:
            self.tool(
                "initdb", "-D", self.data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "-N", "-k"
            )

    def tool(self, name: str, *arguments: object, stdin: str = "") -> str:
        """Runs one of PostgreSQL's programs as the server's user, pointed at this server."""
        environment = {key: value for key, value in os.environ.items() if not key.startswith("PG")}
        environment |= {"PGHOST": str(self.home), "PGUSER": "postgres", "PGPORT": "5432"}
        nobody = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        done = subprocess.run(
            [f"{self.binaries}/{name}", *map(str, arguments)],
            cwd=self.home,
            env=environment,
            input=stdin,
            capture_output=True,
            text=True,
            check=False,
            user=nobody.pw_uid if nobody else None,
            group=nobody.pw_gid if nobody else None,
        )
        if done.returncode:
            raise RuntimeError(f"{name} failed: {done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done.stdout

    def start(self, settings: Sequence[str] = ()) -> "Server":
        options = f"-k {self.home} -c listen_addresses='' -c fsync=off" + "".join(f" -c {s}" for s in settings)
        self.tool("pg_ctl", "-w", "-D", self.data, "-l", self.home / "log", "-o", options, "start")
        return self

    def stop(self, mode: str = "fast") -> None:
        if (self.data / "postmaster.pid").exists():
            self.tool("pg_ctl", "-w", "-D", self.data, "-m", mode, "stop")

    def connect(self, database: str = "postgres", user: str = "postgres") -> Session:
        return Session(self.home, database, user)

    def complaints(self) -> list[str]:
        """The log's lines on crashes, failed assertions, hidden internal errors, leaks and damaged memory."""
        return COMPLAINT.findall((self.home / "log").read_text(errors="replace"))


@contextmanager
def running(
    settings: Sequence[str] = (), standby_of: Server | None = None, binaries: Path | None = None
) -> Iterator[Server]:
    server = Server(standby_of, binaries).start(settings)
    try:
        yield server
        if complaints := server.complaints():
            raise RuntimeError("the server complained:\n" + "\n".join(complaints[:10]))
    except psycopg.OperationalError as error:
        error.add_note("\n".join(server.complaints()[:10]))
        raise
    finally:
        server.stop("immediate")
        shutil.rmtree(server.home)


def wait_until(condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never held")
        time.sleep(0.02)


def attach_shard(session: Session, name: str, shard: Server, options: str = ", extensions 'kdeaqp'") -> None:
    session.run(f"""CREATE EXTENSION IF NOT EXISTS postgres_fdw;
        CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '{shard.home}', port '5432',
            dbname 'postgres'{options});
        CREATE USER MAPPING FOR CURRENT_USER SERVER {name}""")
