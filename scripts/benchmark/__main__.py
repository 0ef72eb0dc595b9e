"""Reads the command line, and runs the parts that were asked for."""
import argparse
import os
import pathlib
import shutil
import tempfile

from . import machine, repair, scale, speed, systems

PARTS = "speed", "repair", "scale"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description="Measures corefs, and prints Markdown tables. It needs root, 30 GiB of free "
                    "space and an idle machine, and drops the machine's caches often.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument("--dir", default="/var/tmp", help="on the disk to measure (%(default)s)")
    parser.add_argument("--rounds", type=int, default=5, help="to take medians of (%(default)s)")
    parser.add_argument("--files", type=int, default=1_000_000,
                        help="in the largest pool of the scale part (%(default)s)")
    parser.add_argument("--systems", default=",".join(systems.SYSTEMS),
                        help="for the speed part (%(default)s)")
    options = parser.parse_args()
    options.systems = options.systems.split(",")
    for name in {*options.parts} - {*PARTS} | {*options.systems} - {*systems.SYSTEMS}:
        parser.error(f"there is no part or system named {name}")
    if options.rounds < 1 or options.files < 1000 or not os.path.isdir(options.dir):
        parser.error("--rounds is at least 1, --files at least 1000, and --dir a directory")
    return options


def main() -> None:
    options = parse()
    parts = options.parts or PARTS
    root = pathlib.Path(tempfile.mkdtemp(prefix="corefs-bench-", dir=options.dir)).resolve()
    try:
        print(machine.describe(root))
        if "speed" in parts:
            speed.run(root, options.systems, options.rounds)
        if "repair" in parts:
            repair.run(root, options.rounds)
        if "scale" in parts:
            scale.run(root, options.files)
    finally:
        shutil.rmtree(root, ignore_errors=True)


main()
