"""A throwaway PgBouncer on loopback, in front of one database."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import make_url

from tests.support.data import lacking
from tests.support.postgres import free_port
from tests.support.process import eventually

# Lending its sessions in rotation shows at once if anything was left in one.
_CONFIG = """
[databases]
{url.database} = host={url.host} port={url.port} user={url.username}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = {mode}
server_round_robin = 1
"""


@contextmanager
def pgbouncer(database_url, mode):
    """Gives the URL of the same database through the pooler."""
    program = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")
    url, port = make_url(database_url), free_port()
    with TemporaryDirectory(prefix="lagwise-pgbouncer-") as folder:
        config = Path(folder, "pgbouncer.ini")
        config.write_text(_CONFIG.format(url=url, port=port, mode=mode))
        # Like PostgreSQL, it refuses to run as root.
        user = ["--user", "nobody"] if os.geteuid() == 0 else []
        with subprocess.Popen([program or lacking("PgBouncer"), "-q", *user, config]) as process:
            try:
                eventually(lambda: _is_open(port))
                yield url.set(port=port).render_as_string()
            finally:
                process.kill()


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
