"""Whom the server of `wavesim live` answers, and which files it touches. Every request goes to this test's own."""

import asyncio
import io
import json
import socket
import threading
from pathlib import Path
from typing import NamedTuple

import aiohttp
import numpy as np
import psutil
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from yarl import URL

import wavesim as ws
from wavesim.cli import main
from wavesim.live import server

SCENE = """format = 1
parts.laser = { type = "laser", wavelength = "633 nm", waist = "1 mm" }
parts.mask = { type = "mask", array = "mask.npy", pitch = "1 mm", at = [0, 0, 0.1], present = false }
parts.lens = { type = "thick_lens", radii = ["1 m", "flat"], thickness = "3 mm", at = [0, 0, 0.2], present = false }
parts.filter = { type = "filter", transmission = 0.5, at = [0, 0, 0.3] }
parts.slm = { type = "slm", pixels = 8, pitch = "1 mm", at = [0, 0, 0.4], present = false }
parts.camera = { type = "camera", pixels = [8, 6], pitch = "1 mm", at = [0, 0, 0.5], sensor = "IMX178" }
"""


class Served(NamedTuple):
    origin: str
    token: str
    folder: Path

    def url(self, path):
        return URL(self.origin + path.replace("TOKEN", self.token), encoded=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live") / "scenes"
    folder.mkdir()
    np.save(folder / "mask.npy", np.ones((4, 4)))
    (folder / "scene.toml").write_text(SCENE, "utf-8")
    loop = asyncio.new_event_loop()
    serving = server.serving(folder / "scene.toml", {}, {})
    address = URL(loop.run_until_complete(serving.__aenter__()))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield Served(str(address.origin()), address.query["token"], folder)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.run_until_complete(serving.__aexit__(None, None, None))
    loop.run_until_complete(loop.shutdown_default_executor())
    loop.close()


def fetch(site, path, method="GET", **options):
    async def request():
        async with aiohttp.ClientSession() as client, client.request(method, site.url(path), **options) as response:
            return response.status, await response.text(), response.headers

    return asyncio.run(request())


def upload(site, data, name="shot.png"):
    return fetch(site, f"/TOKEN/frame?camera=camera&name={name}", "POST", data=data, headers={"Origin": site.origin})[
        :2
    ]


def ask(site, *requests, until="bench"):
    """The answer to each request, over one WebSocket; or the code with which that is closed."""

    async def talk():
        answers = []
        async with (
            aiohttp.ClientSession() as client,
            client.ws_connect(site.url("/TOKEN/socket"), origin=site.origin) as page,
        ):
            for number, request in enumerate(requests, 1):
                await page.send_json(request)
                async for message in page:
                    answer = json.loads(message.data) if message.type is aiohttp.WSMsgType.TEXT else {"is": ""}
                    if answer["is"] and answer["is"] in until and answer.get("answered", number) == number:
                        answers.append(answer)
                        break
                else:
                    return page.close_code
        return answers

    return asyncio.run(talk())


def test_it_listens_on_the_loopback_address_alone(site):
    port = URL(site.origin).port
    listening = [one.laddr for one in psutil.Process().net_connections() if one.status == psutil.CONN_LISTEN]
    assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["/?token=TOKEN", "/TOKEN/static/main.js", "/TOKEN/colours"])
def test_every_address_needs_the_token(site, path):
    assert fetch(site, path)[0] == 200 and len(site.token) >= 32
    for wrong in ("", site.token[:-1], site.token + "x", "%C3%A9%FF"):
        status, text, _ = fetch(site, path.replace("TOKEN", wrong))
        assert status == 403 and site.token not in text


def test_the_host_and_the_origin_must_be_its_own(site):
    port = URL(site.origin).port
    for headers, status in [
        ({"Host": f"localhost:{port}"}, 200),
        ({"Host": f"other.invalid:{port}"}, 403),
        ({"Host": f"other.invalid:{port}", "Origin": f"http://other.invalid:{port}"}, 403),
        ({"Host": "127.0.0.1"}, 403),
        ({"Origin": site.origin}, 200),
        ({"Origin": "null"}, 403),
        ({"Origin": site.origin + "0"}, 403),
    ]:
        assert fetch(site, "/?token=TOKEN", headers=headers)[0] == status, headers
    assert fetch(site, "/TOKEN/frame", "POST", data=b"1 2")[0] == 403
    assert fetch(site, "/wrong/frame", "POST", data=b"1 2", headers={"Origin": site.origin})[0] == 403


def test_the_socket_needs_the_token_and_the_origin(site):
    async def connect(path, origin):
        async with aiohttp.ClientSession() as client:
            await client.ws_connect(site.url(path), origin=origin)

    for attempt in [("/TOKEN/socket", None), ("/TOKEN/socket", "http://other.invalid"), ("/x/socket", site.origin)]:
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            asyncio.run(connect(*attempt))


def test_it_serves_its_own_files_alone_and_lets_the_page_load_nothing_else(site):
    for name in ("..%2Fserver.py", "../server.py", "..%5Cserver.py", "%2E%2E", "", "index.html"):
        assert fetch(site, f"/TOKEN/static/{name}")[0] == 404
    policy = fetch(site, "/?token=TOKEN")[2]["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy and "frame-ancestors 'none'" in policy


def test_no_knob_opens_a_file(site, monkeypatch):
    array, material = str(site.folder / "private.npy"), str(site.folder / "private.yml")
    np.save(array, np.ones((4, 4)))
    opened, really_open = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *how, **more: opened.append(path) or really_open(path, *how, **more))
    ws.load(site.folder / "scene.toml").set({"mask.array": array})
    assert Path(array) in opened  # as it would be, if the page's text were handed on
    opened.clear()

    parts = ("laser", "mask", "lens", "filter", "slm", "camera")
    shown = ask(site, *({"do": "select", "part": part} for part in parts))
    addresses = [knob["address"] for answer in shown for knob in answer["knobs"]]
    assert {"mask.array", "filter.transmission", "lens.material.0", "camera.sensor.quantum_efficiency"} < set(addresses)
    addresses += ["lens.file", "lens.FILE", "slm.pattern", "laser.spectrum", "laser.spectrum.table", "lens.material"]
    addresses += ["filter.transmission.file", "mask.array ", "analysis.state", "laser.type", "laser.part"]
    turns = [{"do": "turn", "address": one, "value": material if "material" in one else array} for one in addresses]
    answers = ask(site, *turns)
    assert len(answers) == len(addresses) and all(answer["refusal"] for answer in answers)
    assert not [path for path in opened if "private" in path.name] and not answers[-1]["can"]["undo"]


@pytest.mark.parametrize(
    "request_", [{"do": "turn", "address": "mask.array", "value": {"file": "a"}}, {"do": "open"}, [], "a" * 200_000]
)
def test_what_is_no_request_closes_the_socket(site, request_):
    assert isinstance(ask(site, request_), int)
    assert ask(site, {"do": "undo"})[0]["refusal"] is None


def test_it_saves_only_beside_the_scene_and_overwrites_nothing_unasked(site):
    (site.folder / "other.toml").write_bytes(b"precious")
    before = {file: file.read_bytes() for file in site.folder.parent.rglob("*.*")}
    names = ["../out", str(site.folder.parent / "out"), "a/b", "a\\b", "C:out", ".hidden", "", "nul", "a\0b", "other"]
    requests = [{"do": "save", "name": name, "overwrite": True} for name in names] + [{"do": "save", "name": "scene"}]
    answers = ask(site, *requests, until=("saved", "unsaved"))
    assert [answer.get("may_replace") for answer in answers] == [False] * len(names) + [True]
    assert {file: file.read_bytes() for file in site.folder.parent.rglob("*.*")} == before


def png(shape):
    Image.fromarray(np.zeros(shape, np.uint8)).save(picture := io.BytesIO(), "png")
    return picture.getvalue()


def test_an_upload_is_read_by_its_content_and_its_name_is_only_shown(site):
    assert upload(site, png((6, 8)), "..%2Fout.txt") == (204, "")
    assert not list(site.folder.parent.rglob("out*"))
    status, text = upload(site, png((8, 6)))
    assert status == 400 and text.startswith("shot.png: it has 6 × 8 pixels, and part 'camera' has 8 × 6.")
    status, text = upload(site, png((6, 8))[:40])
    assert status == 400 and text.startswith("shot.png: it is cut short")


def test_an_upload_has_a_limit_whether_or_not_it_states_its_size(site, monkeypatch):
    async def in_chunks():
        for _ in range(3):
            yield bytes(500_000)

    monkeypatch.setattr(server, "MOST_UPLOAD_BYTES", 1_000_000)
    for data in (bytes(1_000_001), in_chunks()):
        assert upload(site, data) == (413, "shot.png: larger than the limit of 1 MB. Name it with --frame.")


def test_an_upload_cannot_bring_in_the_pages_of_another_file(site):
    other = site.folder / "other.ome.tif"
    tifffile.imwrite(other, np.ones((6, 8), np.uint8), ome=True)
    with tifffile.TiffFile(other) as file:
        link = f'<TiffData IFD="0" PlaneCount="1"><UUID FileName="{other}">urn:uuid:1</UUID></TiffData>'
        description = file.ome_metadata.replace('<TiffData IFD="0" PlaneCount="1"/>', link)
    tifffile.imwrite(linking := io.BytesIO(), np.zeros((6, 8), np.uint8), description=description, metadata=None)
    status, text = upload(site, linking.getvalue())
    assert status == 400 and "its pages are in the file" in text
    assert upload(site, other.read_bytes())[0] == 204


def test_the_command_names_what_is_wrong_before_it_serves(site, monkeypatch):
    monkeypatch.chdir(site.folder)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        for arguments, complaint in [
            (["scene.toml", "--port", port], f"port {port} cannot be used"),
            (["absent.toml"], "absent.toml: cannot be read"),
            (["scene.toml", "--set", "laser.wist=1mm"], "Did you mean 'waist'?"),
            (["scene.toml", "--frame", "mask.npy"], "mask.npy: it has 4 × 4 pixels"),
            (["scene.toml", "--frame", "lens=mask.npy"], "there is no camera 'lens'"),
        ]:
            outcome = CliRunner().invoke(main, ["live", *arguments, "--no-browser"])
            assert outcome.exit_code == 2 and complaint in outcome.stderr
