"""``hsspipe info``."""

from argparse import Namespace

from hsspipe.cli.display import show_progress
from hsspipe.cli.session import on_cluster
from hsspipe.cli.summary import Summary
from hsspipe.operators.storage import describe, verify
from hsspipe.store.folder import Folder
from hsspipe.store.manifest import read_manifest


def info(options: Namespace) -> Summary:
    folder = Folder.at(options.store)
    manifest = read_manifest(folder)
    if options.verify:
        uses_cluster = options.scheduler or options.workers
        with on_cluster(options) if uses_cluster else show_progress():
            verify(folder, manifest)
    return describe(folder, manifest) | {"verified": options.verify}
