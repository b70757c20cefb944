"""Compiles the native scanner if it can. If it cannot, the package is pure Python and gives the same answers."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zlib import crc32

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE, LIBRARY = "feeds/native/scanner.c", "feeds/native/_scanner.abi3.so"


def compile_scanner(root: Path, target: Path) -> None:
    """CC and CFLAGS are heeded."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if "CC" not in os.environ and not shutil.which(compiler[0]):  # Python was built on another machine.
        compiler = ["cc"]
    linking = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    flags = ["-std=c11", "-O2", "-fPIC", *linking, *shlex.split(os.environ.get("CFLAGS", ""))]
    flags += [f"-I{sysconfig.get_path('include')}", f'-DSOURCE_CRC="{crc32((root / SOURCE).read_bytes())}"']
    subprocess.run([*compiler, *flags, SOURCE, "-o", str(target)], cwd=root, check=True)


class ScannerHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root, self._scratch = Path(self.root), TemporaryDirectory()
        built = Path(self._scratch.name, "scanner.so")
        try:
            compile_scanner(root, built)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"The native scanner was not built, so Python will do its work: {error}")
            return
        if version == "editable":
            (root / LIBRARY).unlink(missing_ok=True)  # Writing over it would crash a process that has it loaded.
            shutil.copy(built, root / LIBRARY)
        else:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
            build_data["force_include"][str(built)] = LIBRARY

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
