"""Rewrites the manual's tables of options and metrics from a built ringcached.

Run it after adding a row to either table. A test fails until then.
"""

import tempfile
from pathlib import Path

from harness import Cluster, manual

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        for path, text in manual.pages(cluster.start(1)[0]).items():
            path.write_text(text)
