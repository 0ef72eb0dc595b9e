"""What `map` says of whole trees, and the placement rules."""
import collections

from .trees import regular_files


def groups_of(pool):
    """{group: {row id or "xor": (file, [backend of each column])}} over all of the pool's files."""
    groups = collections.defaultdict(dict)
    for name in regular_files(pool.mnt):
        for row in pool.map(name)["rows"]:
            group = groups[row["group"] or f"loose {row['id']}"]
            group[row["id"]] = name, [block["backend"] for block in row["blocks"]]
            if row["xor"]:
                group["xor"] = None, [block["backend"] for block in row["xor"]]
    return groups


def check_placement(pool):
    """No row and no column has two blocks on one backend. Returns the backends in use."""
    used = set()
    for group, rows in groups_of(pool).items():
        matrix = [homes for _, homes in rows.values()]
        for line in [*matrix, *zip(*matrix)]:
            assert len(set(line)) == len(line), f"group {group} breaks the rules: {matrix}"
        used.update(*matrix)
    return used


def stored_bytes(pool):
    """All that corefs keeps on the backends, as their filesystems count it."""
    return sum(path.stat().st_blocks * 512 for disk in pool.disks
               for path in disk.files.rglob("*") if path.is_file())
