"""A third party's measures, the choice of outliers, and the page in a real browser."""

import html
import io
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import mrplug
from mrplug import Measure, Picture, Review
from mrplug.host.registry import Listing, installed
from mrplug.testing import run_program

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --dump-dom --virtual-time-budget=5000"
NAMES = ["</script><script>window.broken=1</script>", "<img src=x onerror=window.broken=1>"]
NAMES += ["<!--<script> &amp; \"' $& é", "__proto__"]
PROBE = """<script>
addEventListener("load", async () => {
  const all = selector => [...document.querySelectorAll(selector)];
  const names = () => all("tbody:not([hidden]) > .item button").map(button => button.textContent);
  const seen = { title: document.querySelector("h1").textContent, first: names() };
  seen.marked = all(".marked").map(cell => cell.textContent);
  seen.imagesBefore = document.images.length;
  all(".item").slice(0, 7).forEach(row => row.click());
  await new Promise(done => setTimeout(done, 1000));
  seen.details = all(".details").map(row => row.textContent);
  seen.widths = all("img").map(image => image.naturalWidth);
  const view = document.getElementById("view");
  view.value = "Weight"; view.dispatchEvent(new Event("change"));
  await new Promise(done => setTimeout(done, 1000));
  seen.cards = all("#sheet figure").length;
  seen.sheetImages = all("#sheet img").length;
  all("#sheet figure")[0].click();
  seen.backAtTable = !document.getElementById("table").hidden;
  const heading = all("th").find(cell => cell.textContent === "<b>weight");
  heading.click(); seen.rising = names();
  heading.click(); seen.falling = names();
  all("input")[0].value = "N99";
  all("input")[0].dispatchEvent(new Event("input"));
  seen.filtered = names();
  seen.broken = Boolean(window.broken);
  document.body.textContent = JSON.stringify(seen);
});
</script>"""


@pytest.fixture
def weights(monkeypatch):
    """A command and its review. An item's weight is looked up, and 0 fails."""
    table, asked = {}, []
    Image.new("RGB", (7, 5)).save(picture := io.BytesIO(), "png")

    def weigh(ctx, item: str):
        if table[item] == 0:
            raise mrplug.MrplugError(f"{item}: weighs nothing")
        if item == "warned":
            ctx.warn("a doubt")

    def review(ctx, given):
        asked.append(item := given["item"])
        yield Measure("kind", "big" if item.startswith("big") else "small", peers=True)
        yield Measure("<b>weight", np.float32(table[item]), "negative" if table[item] < 0 else None)
        yield Picture(
            item if item in NAMES else "Weight",
            b"<svg/>" if item == "undrawn" else picture.getvalue(),
        )

    monkeypatch.setitem(installed().listings, "weigh", Listing(weigh, installed().plugins[0]))
    monkeypatch.setattr(installed(), "reviews", [Review("weigh", review)])
    return table, asked


def weigh_all(table, *more):
    words = "-run", "weigh {in}", "-html", "page.html", "-report", "r.json", "-quiet"
    mrplug.run("batch", *table, *words, *more)
    return {item["item"]: item for item in json.loads(Path("r.json").read_text())["items"]}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"a": 10, "b": 11, "c": 9, "d": 10, "e": 20}, ["e"]),
        ({"a": 10, "b": 10, "c": 10, "d": 10, "e": 11}, []),
        ({"a": 10, "b": 20, "c": 30, "d": 40, "e": 60}, []),
        ({"a": 10, "b": 10, "c": 99}, []),
        ({"a": 10, "b": 10, "c": 10, "d": 10, "big": 99}, []),
        ({"a": -1, "b": np.nan, "c": 1}, ["a", "b"]),
    ],
)
def test_outliers(weights, values, expected):
    weights[0].update(values)
    assert [name for name, item in weigh_all(values).items() if item["concerns"]] == expected


def test_a_resumed_run_keeps_measures_and_warnings(weights):
    table, asked = weights
    table.update(warned=1, undrawn=2)
    weigh_all(table)
    assert "is no PNG" in Path("page.html").read_text()
    found = weigh_all(table, "-resume")
    assert sorted(asked) == ["undrawn", "undrawn", "warned"]
    assert [item["status"] for item in found.values()] == ["up to date"] * 2
    assert found["warned"]["measures"] == {"kind": "small", "<b>weight": 1}
    assert found["warned"]["steps"][0]["warnings"] == ["a doubt"]


def test_a_third_party_brings_a_recipe(install_plugin):
    source = """
        import mrplug

        @mrplug.hookimpl
        def mrplug_recipes():
            text = "# Says hello.\\noutside: echo hello {in}"
            return [mrplug.Recipe("greet", text), mrplug.Recipe("tensor", text)]
    """
    env = install_plugin("greeter", source)
    assert run_program("batch", "you", "-recipe", "greet", env=env).stdout == "hello you\n"
    done = run_program("recipes", env=env)
    assert re.findall(r"(\w+) +Says hello", done.stdout) == ["greet"]
    assert '"recipe:tensor", which is taken' in done.stderr


@pytest.mark.browser
def test_a_thousand_items_in_a_browser(weights, tmp_path):
    table = weights[0]
    table.update({f"n{k}": 100 + k / 100 for k in range(994)})
    table.update(dict(zip(NAMES, (500, 400, -5, 0))), warned=99)
    table[os.fsdecode(b"new\nline\xff")] = 300
    with pytest.raises(mrplug.MrplugError, match="1 of 1000"):
        weigh_all(table)
    page = Path("page.html").read_text()
    assert not re.search(r"https?:|<link|@import", page)
    Path("probed.html").write_text(page.replace("</body>", PROBE + "</body>"))
    words = [
        *FLAGS.split(),
        f"--user-data-dir={tmp_path}/profile",
        f"file://{tmp_path}/probed.html",
    ]
    words += ["--no-sandbox"] * (os.geteuid() == 0)
    shown = subprocess.run(["chromium", *words], capture_output=True, text=True, timeout=300).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.S)[1]))

    assert (seen["title"], seen["broken"]) == ("5 of 1000 items need a look", False)
    odd = r"new\nline\udcff"
    assert seen["first"][:7] == [NAMES[3], NAMES[2], *NAMES[:2], odd, "warned", "n0"]
    assert seen["marked"] == ["failed", "-5", "500", "400", "300"]
    assert (len(seen["first"]), seen["imagesBefore"], seen["widths"]) == (1000, 0, [7] * 6)
    assert (seen["cards"], seen["backAtTable"]) == (1000, True)
    assert 0 < seen["sheetImages"] < 100  # only those near the window
    assert "mrplug weigh __proto__" in seen["details"][0]
    assert "weighs nothing" in seen["details"][0]
    assert "a doubt" in seen["details"][5]
    assert seen["rising"][:3] == [NAMES[2], "warned", "n0"]
    assert seen["falling"][:4] == [*NAMES[:2], odd, "n993"]
    assert seen["filtered"] == ["n993", "n992", "n991", "n990", "n99"]
