"""Runs every SQL example of the manual, a page to a database, on the demo's flights."""

import re

import pytest
from cluster import ROOT, running

PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```sql" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page):
    text = page.read_text()
    with running() as server, running() as shard:
        session = server.connect()
        if "cron.schedule" in text and session.one(
            "SELECT count(*) FROM pg_available_extensions WHERE name = 'pg_cron'"
        ):
            server.stop()
            session = server.start(["shared_preload_libraries=pg_cron"]).connect()
        session.load_flights("flights")
        if "CREATE SERVER" in text:
            shard.connect().load_flights("flights")
            shard.connect().run("CREATE EXTENSION kdeaqp")
        if page.name != "README.md":
            session.run("CREATE EXTENSION kdeaqp")
        for example in re.findall(r"```sql\n(.*?)```", text, re.DOTALL):
            if "cron." in example and "pg_cron" not in session.one("SHOW shared_preload_libraries"):
                continue
            for statement in example.replace("shard1.example", str(shard.home)).split(";\n"):
                session.run(statement)
        assert [n for n in session.notices if not n.startswith(("building on", "kdeaqp: "))] == []
