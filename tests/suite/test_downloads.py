"""Downloads, against a server on loopback. The files are made up here."""

import hashlib
import io
import json
import os
import socket
import subprocess
import sys
import tarfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from okp_gym.suite import downloads
from okp_gym.suite.downloads import Publication, located

FILES = {"one.csv": b"value,weight\n" * 20_000, "set/a.mat": b"first trace", "set/b.mat": b"second trace"}
CHECKSUMS = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
ONE = Publication("owner/repo", "abc", "data/one.csv", ("one.csv",))
SET = Publication("owner/repo", "abc", "data", ("set/a.mat", "set/b.mat"))
UNPINNED = Publication("owner/repo", "abc", "data/one.csv", ("free.csv",), lambda file: b"value," in file.read_bytes())
ERROR_PAGE = b"<html>Please sign in to this network</html>"
EACH_KIND = pytest.mark.parametrize("publication", [ONE, SET, UNPINNED], ids=["file", "archive", "no checksum"])


def archive_of(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


MEMBERS = {"repo-abc/data/a.mat": FILES["set/a.mat"], "repo-abc/data/b.mat": FILES["set/b.mat"], "../README": b"other"}
PAGES = {"/owner/repo/abc/data/one.csv": FILES["one.csv"], "/owner/repo/archive/abc.tar.gz": archive_of(MEMBERS)}


class Handler(BaseHTTPRequestHandler):
    """It answers each request with the next of the server's `faults`, and when none is left with the true page."""

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.release.wait(60)
        fault = self.server.faults.pop(0) if self.server.faults else None
        page = fault if isinstance(fault, bytes) else PAGES[self.path]
        status, headers = fault if isinstance(fault, tuple) else (200, {})
        self.send_response(status)
        for name, value in (headers | ({} if fault == "cut, of no length" else {"Content-Length": len(page)})).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(page[:7] if fault in ("cut", "cut, of no length") else page)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.faults, running.waits = [], [], []
        running.release = threading.Event()
        running.release.set()
        running.address = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(downloads, "FILES_AT", running.address)
        monkeypatch.setattr(downloads, "ARCHIVES_AT", running.address)
        monkeypatch.setattr(downloads, "checksums", lambda: CHECKSUMS)
        monkeypatch.setattr(downloads, "sleep", running.waits.append)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("OKP_DATA", raising=False)
        yield running
        running.release.set()
        running.shutdown()


def fetched(publication):
    return [path.read_bytes() for path in located(publication, publication.names)]


def published(publication):
    return [FILES.get(name, FILES["one.csv"]) for name in publication.names]


def cached():
    folder = downloads.cache_folder()
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


@EACH_KIND
def test_a_first_download_shows_a_bar_and_a_second_comes_from_the_cache(server, publication, capsys, tmp_path):
    assert fetched(publication) == published(publication)
    assert "100%" in capsys.readouterr().err
    assert fetched(publication) == published(publication)
    assert len(server.requests) == 1
    assert downloads.cache_folder() == tmp_path / "cache" / "okp-gym"
    assert [name for name in cached() if name != ".lock"] == sorted(publication.names)


@EACH_KIND
@pytest.mark.parametrize("fault", ["cut", "cut, of no length", ERROR_PAGE, (404, {}), (503, {})], ids=str)
def test_a_failed_download_leaves_nothing_and_the_next_one_works(server, publication, fault):
    if publication is UNPINNED and fault == "cut, of no length":
        publication = Publication(**vars(UNPINNED) | {"is_sound": lambda file: file.read_bytes() == FILES["one.csv"]})
    server.faults[:] = [fault] * 3
    with pytest.raises(OSError, match="OKP_DATA") as raised:
        fetched(publication)
    assert publication.address in str(raised.value)
    assert set(cached()) <= {".lock"}
    server.faults.clear()
    assert fetched(publication) == published(publication)


@pytest.mark.parametrize("fault", ["cut", (404, {}), (503, {})], ids=str)
def test_a_failed_download_leaves_no_connection_open(server, fault, monkeypatch):
    connect, sockets = socket.socket.connect, []

    def noted(opened, address):
        sockets.append(opened)
        connect(opened, address)

    monkeypatch.setattr(socket.socket, "connect", noted)
    server.faults[:] = [fault] * 3
    with pytest.raises(OSError, match="OKP_DATA") as raised:
        fetched(ONE)
    assert {opened.fileno() for opened in sockets} == {-1}, raised.value  # The error is kept, with all it refers to.


def test_a_cut_connection_and_a_busy_server_get_another_attempt_after_the_time_that_it_asks(server):
    server.faults[:] = ["cut", (429, {"Retry-After": 7})]
    assert fetched(ONE) == published(ONE)
    assert server.waits == [1, 7]


@pytest.mark.parametrize("fault", [(404, {}), (429, {"Retry-After": 3600})])
def test_a_refusal_or_a_long_wait_is_reported_at_once(server, fault):
    server.faults[:] = [fault]
    with pytest.raises(OSError, match=f"answered {fault[0]}"):
        fetched(ONE)
    assert (len(server.requests), server.waits) == (1, [])


def test_an_archive_may_have_other_bytes_but_no_changed_member(server):
    server.faults[:] = [archive_of(MEMBERS | {"repo-abc/data/b.mat": b"edited"})]
    with pytest.raises(OSError, match=r"set/b\.mat as it was published"):
        fetched(SET)
    assert set(cached()) <= {".lock"}
    server.faults[:] = [archive_of(dict(reversed(MEMBERS.items())) | {"new": b"file"})]
    assert fetched(SET) == published(SET)


@EACH_KIND
def test_a_changed_file_in_the_cache_is_downloaded_again(server, publication):
    located(publication, publication.names)[-1].write_bytes(ERROR_PAGE)
    assert fetched(publication) == published(publication)
    assert len(server.requests) == 2


@EACH_KIND
def test_a_users_copy_is_used_and_a_changed_one_is_named_and_kept(server, publication, tmp_path, monkeypatch):
    monkeypatch.setenv("OKP_DATA", str(tmp_path / "mine"))
    for name, content in zip(publication.names, published(publication), strict=True):
        (own := tmp_path / "mine" / name).parent.mkdir(parents=True, exist_ok=True)
        own.write_bytes(content)
    assert located(publication, publication.names)[-1] == own
    own.write_bytes(b"my edit")
    with pytest.raises(ValueError, match=f"{own} differs"):
        fetched(publication)
    assert (own.read_bytes(), server.requests, cached()) == (b"my edit", [], [])


def test_what_the_users_folder_lacks_is_downloaded(server, tmp_path, monkeypatch):
    monkeypatch.setenv("OKP_DATA", str(tmp_path))
    (tmp_path / "set").mkdir()
    (tmp_path / "set/a.mat").write_bytes(FILES["set/a.mat"])
    assert located(SET, SET.names) == [tmp_path / "set/a.mat", downloads.cache_folder() / "set/b.mat"]


def test_a_read_only_cache_gives_what_it_has_and_says_what_to_do_for_the_rest(server):
    fetched(SET)
    folder = downloads.cache_folder()
    (folder / ".lock").unlink(missing_ok=True)
    (folder / ".lock").mkdir()  # Root ignores permissions, but cannot take this for a lock either.
    folder.chmod(0o555)
    try:
        assert fetched(SET) == published(SET)
        with pytest.raises(OSError, match=rf"into {folder}.*save it as one\.csv.*OKP_DATA"):
            fetched(ONE)
    finally:
        folder.chmod(0o755)
    assert len(server.requests) == 1


def test_with_no_network_the_error_gives_the_address_and_the_place_for_the_files(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=r"archive/abc\.tar\.gz.*no connection.*copy its data to set/.*OKP_DATA.*set/a"):
        fetched(SET)


def downloading(server):
    """Start a process that fetches the set. It prints a line just before."""
    program = (
        "from okp_gym.suite import downloads as d\n"
        f"d.ARCHIVES_AT, d.checksums = {server.address!r}, lambda: {json.dumps(CHECKSUMS)}\n"
        "print(flush=True)\n"
        f"print([file.read_bytes() for file in d.located(d.{SET!r}, {SET.names})])"
    )
    return subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True, env=os.environ)


def wait_for_a_request(server):
    deadline = time.monotonic() + 60
    while not server.requests and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.slow
def test_four_processes_at_once_download_once(server):
    server.release.clear()
    processes = [downloading(server) for _ in range(4)]
    for process in processes:
        process.stdout.readline()
    wait_for_a_request(server)
    time.sleep(2)  # Without a lock, the others would ask meanwhile.
    server.release.set()
    assert [process.communicate()[0].strip() for process in processes] == [str(published(SET))] * 4
    assert len(server.requests) == 1


@pytest.mark.slow
def test_a_killed_download_leaves_neither_a_lock_nor_a_file_that_is_trusted(server):
    server.release.clear()
    with downloading(server) as process:
        wait_for_a_request(server)
        process.kill()
    assert Path(downloads.cache_folder(), ".partial").exists()
    server.release.set()
    assert fetched(SET) == published(SET)
    assert [name for name in cached() if name != ".lock"] == sorted(SET.names)
