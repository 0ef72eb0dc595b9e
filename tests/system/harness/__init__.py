"""What the system tests share. conftest.py has the fixtures, and pool.py the Pool."""
from .commands import BUILD, SOURCE, run, wait_until
from .disks import Disk, is_mounted
from .pool import Block, Pool
from .trees import KIB, MIB, checksums, random_bytes, sync_directory, write_file, write_tree

__all__ = ["BUILD", "KIB", "MIB", "SOURCE", "Block", "Disk", "Pool", "checksums", "is_mounted",
           "random_bytes", "run", "sync_directory", "wait_until", "write_file", "write_tree"]
