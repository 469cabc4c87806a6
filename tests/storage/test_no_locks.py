"""A file system that gives no locks."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

import nioptim as ni

REFUSER = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
int refuse(int, int, void *) __asm__("fcntl64");
int refuse(int file, int action, void *data) {
    if (getenv("ERRNO") && (action == F_GETLK || action == F_SETLK || action == F_OFD_SETLK))
        return errno = atoi(getenv("ERRNO")), -1;
    return ((int (*)(int, int, void *)) dlsym(RTLD_NEXT, "fcntl64"))(file, action, data);
}
"""
VISITOR = """
import os, sys
from nioptim.cli._main import main
for os.environ["ERRNO"] in sys.argv[1:]:
    main(["status", "run.db"])
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_the_cause_is_named_without_a_wait(tmp_path):
    ni.RandomSearch([(0, 1)], storage=tmp_path / "run.db").ask()
    (tmp_path / "refuse.c").write_text(REFUSER)
    subprocess.run(["cc", "-shared", "-fPIC", "refuse.c", "-ldl"], cwd=tmp_path, check=True)
    codes = [errno.ENOSYS, errno.ENOLCK]
    ran = subprocess.run(
        [sys.executable, "-c", VISITOR, *map(str, codes)],
        cwd=tmp_path,
        env=os.environ | {"LD_PRELOAD": str(tmp_path / "a.out")},
        capture_output=True,
        text=True,
        timeout=60,
    )
    for code, line in zip(codes, ran.stderr.splitlines(), strict=True):
        assert f"({os.strerror(code)}): its file system gives no locks" in line
