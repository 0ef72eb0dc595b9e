"""Seeded changes to a directory, and the judge of what a crash may leave of them."""
import dataclasses
import os
import pathlib
import random

from .trees import read_file, sync_directory, write_file

SCRATCH = "scratch"


def contents(folder):
    return {name: read_file(pathlib.Path(folder, name)) for name in os.listdir(folder)}


def is_between(found, old, new):
    """Whether a write in place, which made `new` of `old`, can have got this far."""
    if not min(len(old), len(new)) <= len(found) <= max(len(old), len(new)):
        return False
    return all(found[i:i + 1] in (old[i:i + 1], new[i:i + 1]) for i in range(len(found)))


@dataclasses.dataclass
class Step:
    """One change, ended by a sync. `before` and `after` are {name: bytes}."""
    action: str
    name: str
    before: dict
    after: dict

    def check(self, found):
        """The step was under way: every other file is exact, and its own is old, new or between."""
        found = dict(found)
        if self.action == "replace" and SCRATCH in found:
            assert self.after[self.name].startswith(found.pop(SCRATCH)), "wrong bytes in scratch"
        for name in sorted({*found, *self.before, *self.after}):
            got, old, new = found.get(name), self.before.get(name), self.after.get(name)
            partly = (name == self.name and self.action in ("create", "overwrite", "append")
                      and got is not None and is_between(got, old or b"", new))
            if got not in (old, new) and not partly:
                sizes = [data if data is None else len(data) for data in (got, old, new)]
                raise AssertionError(f"{name} is wrong after a cut in '{self.action} {self.name}':"
                                     f" sizes found, before and after are {sizes}")


class Workload:
    """`step` is the change under way, or one that changes nothing if all have been acknowledged."""

    def __init__(self, folder, seed, largest, most_files=10):
        self.folder, self.largest, self.most_files = folder, largest, most_files
        self.chance = random.Random(seed)
        self.acknowledged = 0
        self.accept({})

    def accept(self, files):
        self.files = files
        self.step = Step("nothing", "", files, files)

    def data(self):
        return self.chance.randbytes(int(self.largest ** self.chance.uniform(0.5, 1)))

    def change(self, action=None, begun=lambda step: None):
        """Makes one change, and syncs it. begun(step) is called first."""
        def expect(content):
            after = {**self.files, name: content}
            self.step = Step(action, name, self.files,
                             {key: value for key, value in after.items() if value is not None})
            begun(self.step)

        action = action or self.pick_action()
        name = f"f{self.acknowledged}-{self.chance.randrange(1 << 30)}"
        if action != "create":
            name = self.chance.choice(sorted(self.files))
        path, old, data = self.folder / name, self.files.get(name, b""), self.data()
        at = len(old) if action == "append" else self.chance.randint(0, len(old))
        if action == "create":
            expect(data)
            write_file(path, data)
        elif action == "replace":
            expect(data)
            write_file(self.folder / SCRATCH, data, sync=False)
            os.rename(self.folder / SCRATCH, path)
            sync_directory(self.folder)
        elif action == "delete":
            expect(None)
            path.unlink()
            sync_directory(self.folder)
        else:
            cut = action == "truncate"
            expect(old[:at] if cut else old[:at] + data + old[at + len(data):])
            with open(path, "r+b") as file:
                file.seek(at)
                file.truncate() if cut else file.write(data)
                file.flush()
                os.fsync(file.fileno())
        self.acknowledged += 1
        self.accept(self.step.after)

    def pick_action(self):
        if len(self.files) < 4:
            return "create"
        if len(self.files) >= self.most_files:
            return "delete"
        return self.chance.choice(
            ["create", "create", "overwrite", "append", "truncate", "replace", "delete"])

    def check_and_resume(self):
        """After a crash: judges what is there, and goes on from it."""
        found = contents(self.folder)
        self.step.check(found)
        if found.pop(SCRATCH, None) is not None:
            (self.folder / SCRATCH).unlink()
        sync_directory(self.folder)
        self.accept(found)
