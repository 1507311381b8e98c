"""The weights in a folder, in the cache, and on a server on this machine."""

import hashlib
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from DISCOLogic import InputError
from DISCOLogic.runtime.progress import Progress
from DISCOLogic.scan.lobes import weights as lobe_weights
from DISCOLogic.scan.lobes.finder import LobeFinder
from Testing import known_lobes

pytestmark = pytest.mark.usefixtures("lungmask")


@pytest.fixture
def server(lungmask, model, tmp_path, monkeypatch):
    content = (model / known_lobes.WEIGHTS).read_bytes()
    name = f"unet_ltrclobes-{hashlib.sha256(content).hexdigest()[:8]}.pth"
    state = SimpleNamespace(status=200, body=content, requests=0, cached=tmp_path / "torch/hub/checkpoints" / name)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            if state.status is None:
                self.rfile.read()  # until the client gives up
            elif state.status:
                self.send_response(state.status)
                self.send_header("Content-Length", len(content))
                self.end_headers()
                self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        lungmask.MODEL_URLS["LTRCLobes"] = (f"http://127.0.0.1:{http.server_port}/{name}", 6)
        yield state
        http.shutdown()


def test_the_weights_are_downloaded_once_to_where_lungmask_finds_them_too(server, lungmask, capfd):
    stages = []
    for _ in range(2):
        LobeFinder(None, Progress(lambda stage, done: stages.append(stage)))
    assert set(stages) == {"Downloading the lobe model"} and capfd.readouterr() == ("", "")
    lungmask.get_model("LTRCLobes")
    assert server.requests == 1 and list(server.cached.parent.iterdir()) == [server.cached]
    assert server.cached.read_bytes() == server.body


def test_a_cached_file_that_was_cut_short_is_replaced(server):
    server.cached.parent.mkdir(parents=True)
    server.cached.write_bytes(server.body[:1000])
    LobeFinder(None, Progress())
    assert server.cached.read_bytes() == server.body


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (404, b"", "Not Found"),
        (200, slice(5000), "cut short"),
        (200, b"<html>Log in to use this network.</html>", "another file"),
        (0, b"", "closed connection"),
        (None, b"", "timed out"),
    ],
    ids=["absent", "truncated", "login page", "hung up", "silent"],
)
def test_a_failed_download_says_what_to_do_and_leaves_nothing(server, tmp_path, monkeypatch, status, body, cause):
    if status is None:
        monkeypatch.setattr(lobe_weights, "_TIMEOUT_SECONDS", 0.2)
    server.status, server.body = status, server.body[body] if isinstance(body, slice) else body
    with pytest.raises(InputError, match=f"could not be downloaded.*{cause}.*127.0.0.1.*--lobe-model"):
        LobeFinder(None, Progress())
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_named_folder_or_file_needs_no_download(server, model, tmp_path):
    os.link(model / known_lobes.WEIGHTS, tmp_path / server.cached.name)
    for named in (tmp_path, model / known_lobes.WEIGHTS):
        LobeFinder(named, Progress())
    with pytest.raises(InputError, match=re.escape(f"{model / server.cached.name} is not there")):
        LobeFinder(model, Progress())
    assert server.requests == 0


class Touching:
    """Loading it as an ordinary pickle makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.filterwarnings("ignore:Environment variable TORCH_FORCE")
def test_files_that_are_not_the_lobe_model_are_refused_and_never_run(model, tmp_path, monkeypatch):
    import torch

    monkeypatch.setenv("TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD", "1")
    (tmp_path / "short.pth").write_bytes((model / known_lobes.WEIGHTS).read_bytes()[:5000])
    torch.save({"weight": torch.zeros(6)}, tmp_path / "other.pth")
    torch.save({"weight": Touching(tmp_path / "ran")}, tmp_path / "code.pth")
    for name in ("short.pth", "other.pth", "code.pth"):
        with pytest.raises(InputError, match=f"{name} cannot be loaded"):
            LobeFinder(tmp_path / name, Progress())
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="lungs.pth is a model of 2 labels"):
        LobeFinder(known_lobes.write_weights(tmp_path / "lungs.pth", known_lobes.narrow_unet(), (0, 1, 2)), Progress())


def test_weights_in_the_format_of_old_pytorch_are_loaded(model, tmp_path):
    import torch

    torch.save(torch.load(model / known_lobes.WEIGHTS), tmp_path / "old.pth", _use_new_zipfile_serialization=False)
    assert lobe_weights.find_weights(tmp_path / "old.pth", Progress()).read_bytes()[:2] != b"PK"
    LobeFinder(tmp_path / "old.pth", Progress())
