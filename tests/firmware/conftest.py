import os
import sys

import pytest
from firmware.workbench import Export, has


@pytest.fixture(scope="session")
def needs():
    """Skips a test whose programs are absent, except in CI, which installs them."""

    def check(*programs):
        if (sys.platform == "win32" or not has(*programs)) and os.environ.get("CI") != "true":
            pytest.skip(f"needs {' and '.join(programs)} on a POSIX system")

    return check


@pytest.fixture(scope="session")
def exported(needs, tmp_path_factory):
    needs("cc", "make")
    return lambda scenario, *settings: Export(scenario, tmp_path_factory.mktemp("export"), *settings)
