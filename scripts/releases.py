"""Earlier releases, built from their archived sources into copies of PostgreSQL."""

import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from cluster import ROOT


def configured(option: str) -> str:
    return subprocess.check_output([os.environ["PG_CONFIG"], option], text=True).strip()


def extension_files(stage: str | Path) -> list[Path]:
    return [
        *Path(f"{stage}{configured('--pkglibdir')}").glob("kdeaqp*"),
        *Path(f"{stage}{configured('--sharedir')}/extension").glob("kdeaqp*"),
    ]


class ArchivedRelease:
    def __init__(self, version: str) -> None:
        self.version = version
        self.work = Path(tempfile.mkdtemp(dir=os.environ["SCRATCH"]))
        self.work.chmod(0o755)
        with tarfile.open(ROOT / f"tests/data/kdeaqp-{version}.tar.xz") as archive:
            archive.extractall(self.work)

    def install(self, name: str, optimisation: str = "-O1") -> tuple[Path, Path]:
        """Makes a copy of PostgreSQL that has this release, and returns its root and its programs."""
        stage = shutil.copytree(os.environ["STAGE"], self.work / name, symlinks=True)
        for file in extension_files(stage):
            file.unlink()
        options = ["CUDA=no", "WERROR=", f"COPT={optimisation}", f"PG_CONFIG={os.environ['PG_CONFIG']}"]
        sources = self.work / f"kdeaqp-{self.version}"
        subprocess.run(["make", "-sj2", "install", *options, f"DESTDIR={stage}"], cwd=sources, check=True)
        return stage, Path(f"{stage}{configured('--bindir')}")
