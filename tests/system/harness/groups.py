"""One whole group on real blocks: the paper's matrix, ready to be damaged."""
from .trees import random_bytes, read_file, write_file


class Group:
    """Writes t files of one full row each, and settles. Row t of `blocks` is the XOR row."""

    def __init__(self, pool, seed, folder="group", block_size=64 << 10):
        self.pool = pool
        _, k, t = pool.shape
        (pool.mnt / folder).mkdir()
        self.names = [f"{folder}/row{row}" for row in range(t or 1)]
        self.data = [random_bytes(f"{seed}{name}", k * block_size) for name in self.names]
        for name, data in zip(self.names, self.data):
            write_file(pool.mnt / name, data)
        pool.settle()
        rows = [row for name in self.names for row in pool.map(name)["rows"]]
        assert len(rows) == len(self.names) and len({row["group"] for row in rows}) == 1
        self.blocks = self.locate()
        self.stored = [[block.read() for block in row] for row in self.blocks]

    def locate(self):
        rows = [self.pool.blocks(name) for name in self.names]
        return rows + [self.pool.blocks(self.names[0], xor=True)] if self.pool.shape[2] else rows

    def zero(self, cells):
        for row, column in cells:
            self.blocks[row][column].zero()

    def check_files(self):
        for name, data in zip(self.names, self.data):
            if read_file(self.pool.mnt / name) != data:
                raise AssertionError(f"{name} has wrong bytes")

    def wrong_blocks(self):
        """The cells, wherever they are now, that do not hold the bytes first written."""
        while True:
            blocks = self.locate()
            wrong = [(r, c) for r, row in enumerate(blocks) for c, block in enumerate(row)
                     if not block.holds(self.stored[r][c])]
            if self.locate() == blocks:  # compaction moved none meanwhile
                return wrong
