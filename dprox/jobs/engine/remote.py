"""A stamp that changes with the content of a zarr array or group at a URL."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dprox.jobs.engine.fingerprint import READ_UP_TO, digest
from dprox.readers.guard import reading

# What stores and servers call a file's tag of content, and its time of writing.
_TAGS = ("ETag", "etag", "md5Hash", "Content-MD5", "Digest")
_TIMES = ("mtime", "LastModified", "last_modified", "Last-Modified", "updated", "modify", "created")
# Requests at a time, and the chunks of an array that are asked after where the server gives no listing.
_REQUESTS, _MOST_ASKED_FOR = 32, 2000


def stamp_url(url: str) -> str:
    """From its files' tags. Without those, as for local files: their content, or their sizes and times."""
    import fsspec

    with reading(url), ThreadPoolExecutor(_REQUESTS) as threads:
        system, root = fsspec.core.url_to_fs(url)
        root = root.rstrip("/")
        system.invalidate_cache()
        if "http" in system.protocol:
            paths = [f"{root}/{key}" for key in _keys(url)]
            answers = threads.map(lambda path: _facts(system, path), paths)
            files = {path: facts for path, facts in zip(paths, answers, strict=True) if facts}
        else:
            files = dict(sorted(system.find(root, detail=True).items()))
        stamps = [_first(facts, _TAGS) for facts in files.values()]
        if not all(stamps) and sum(facts.get("size") or 0 for facts in files.values()) <= READ_UP_TO:
            stamps = list(threads.map(lambda path: hashlib.sha256(system.cat_file(path)).hexdigest(), files))
        elif not all(stamps):
            stamps = [f"{facts.get('size')}@{_first(facts, _TIMES)}" for facts in files.values()]
    return digest([[path.removeprefix(root) for path in files], stamps])


def _first(facts: dict[str, Any], names: tuple[str, ...]) -> str:
    return next((str(facts[name]) for name in names if facts.get(name)), "")


def _facts(system: Any, path: str) -> dict[str, Any]:
    try:
        return dict(system.info(path))
    except FileNotFoundError:
        return {}


def _keys(url: str) -> Iterator[str]:
    """The files that the metadata imply: all of them, or a sample spread evenly over a huge array."""
    import numpy as np
    import zarr

    root = zarr.open(url, mode="r")
    nodes: dict[str, Any] = {"": root}
    if isinstance(root, zarr.Group):
        ome: Any = root.attrs.get("ome", root.attrs)
        levels = [
            level["path"] for pyramid in ome.get("multiscales", [])[:1] for level in pyramid["datasets"]
        ]
        members = [(path, root[path]) for path in levels] or root.members(max_depth=None)
        nodes |= {f"{name}/": node for name, node in members}
    for prefix, node in sorted(nodes.items()):
        names = ("zarr.json",) if node.metadata.zarr_format == 3 else (".zarray", ".zattrs")
        keys: Any = ()
        if isinstance(node, zarr.Array):
            grid = [
                -(-size // step) for size, step in zip(node.shape, node.shards or node.chunks, strict=True)
            ]
            total = math.prod(grid)
            places = np.linspace(0, total - 1, min(total, _MOST_ASKED_FOR)).round().astype(np.int64)
            keys = (
                node.metadata.encode_chunk_key(tuple(map(int, np.unravel_index(at, grid)))) for at in places
            )
        yield from (prefix + key for key in itertools.chain(names, keys))
