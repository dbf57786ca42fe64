"""Random damage to a store, and what dprox must make of it."""

import shutil
import warnings
from collections import Counter

import dprox


def files_of(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def damage(path, rng):
    """Flip a bit of the file, cut it short or delete it. Returns which."""
    content, how = bytearray(path.read_bytes()), str(rng.choice(["flipped", "truncated", "deleted"]))
    at = rng.integers(len(content))
    content[at] ^= 1 << int(rng.integers(8))
    path.unlink() if how == "deleted" else path.write_bytes(content[:at] if how == "truncated" else content)
    return how


def exported(store, formats):
    """The bytes of every export, or None if one is refused."""
    folder = store.with_name("exported")
    shutil.rmtree(folder, ignore_errors=True)
    try:
        for name in formats:
            dprox.export(store, folder, to=name)
    except dprox.InputError:
        return None
    return files_of(folder)


def trial(run, store, formats, rng, count):
    """Damage the finished `store` so many times, and mend it each time with `run()`. Counts the outcomes."""
    outcomes = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dprox.DproxWarning)
        whole, expected = files_of(store), exported(store, formats)
        assert expected and dprox.verify(store).intact
        for _ in range(count):
            # Kind by kind, since a store's many small files would crowd out its shards and its groups.
            kinds = {}
            for file in sorted(whole):
                kinds.setdefault((file.count("/"), file.rpartition(".")[2].isalpha()), []).append(file)
            file = str(rng.choice(list(kinds.values())[rng.integers(len(kinds))]))
            case = file, damage(store / file, rng)
            named, found = [each.file for each in dprox.verify(store).damage], exported(store, formats)
            assert found in (None, expected), case
            if not named:  # such as the case of the e in 1e-05
                assert file.endswith(".json") and found == expected, case
                (store / file).write_bytes(whole[file])
                outcomes["harmless"] += 1
                continue
            assert named == [file], (case, named)
            try:
                assert run().complete, case
                outcomes["repaired"] += 1
            except dprox.InputError as error:
                assert file == "zarr.json" and "overwritten" in str(error), (case, error)
                (store / file).write_bytes(whole[file])
                outcomes["to overwrite"] += 1
            now = files_of(store)
            assert now == whole, (case, [name for name in now | whole if now.get(name) != whole.get(name)])
    return outcomes
