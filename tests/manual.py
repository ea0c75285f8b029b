"""Reads the pages under docs/, and runs their examples."""

import os
import re
import subprocess

from samples import ROOT, TALLYCAST


def page(name):
    return next((ROOT / "docs").rglob(name)).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def follow(text, folder):
    """Run a page's shell blocks in `folder`, as a reader would."""
    path = f"{TALLYCAST.parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", "".join(blocks(text, "sh"))],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done
