"""Where the JavaScript subscriber is. `make test` installs its packages."""

import shutil

import pytest

from tests.support import ROOT

JS = ROOT / "clients" / "js"

needs_node = pytest.mark.skipif(
    not (shutil.which("node") and (JS / "node_modules").is_dir()), reason="needs Node.js, and `npm ci` in clients/js"
)
