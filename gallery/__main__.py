"""Run the examples, draw them, and write the pages of docs/gallery."""

import argparse
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from prsav.errors import suggestion

from .entries import ENTRIES, PAGES, TIMES
from .pages import pages
from .pictures import draw, draw_strip

RUNS_AT_ONCE = 2


def run(entry):
    """The seconds from the command to its end, on one core. A warning counts as a failure."""
    command = [sys.executable, "-m", *entry.example.command.split(), entry.example.path, "--out", entry.folder]
    began = time.perf_counter()
    done = subprocess.run([*command, "--overwrite"], capture_output=True, text=True)
    seconds = round(time.perf_counter() - began)
    print(f"{entry.example.name}: {seconds} s {done.stderr.strip()}", flush=True)
    return None if done.returncode or done.stderr else seconds


def main():
    parser = argparse.ArgumentParser("python -m gallery", description=__doc__)
    parser.add_argument("names", nargs="*", help="the examples to run and draw; by default all")
    parser.add_argument("--no-run", action="store_true", help="draw the runs that are in runs/gallery")
    parser.add_argument("--pages", action="store_true", help="only write the pages")
    options = parser.parse_args()
    for name in set(options.names) - set(ENTRIES):
        parser.error(f"there is no example {name!r}; {suggestion(name, ENTRIES)}")
    chosen, failed = [] if options.pages else options.names or list(ENTRIES), []
    times = json.loads(TIMES.read_text())
    if not options.no_run:
        with ThreadPoolExecutor(RUNS_AT_ONCE) as pool:
            found = dict(zip(chosen, pool.map(run, map(ENTRIES.get, chosen)), strict=True))
        failed = [name for name, seconds in found.items() if seconds is None]
        times |= {name: seconds for name, seconds in found.items() if seconds is not None}
        TIMES.write_text(json.dumps(times, indent=0, sort_keys=True) + "\n")
    if failed:
        sys.exit(f"These failed or gave a warning, so nothing was drawn: {' '.join(failed)}")
    for name in chosen:
        draw(ENTRIES[name])
    draw_strip()
    for name, text in pages(times).items():
        (PAGES / name).write_text(text, "utf-8")


main()
