"""The gallery and the guides run, the links lead somewhere, and the manual lists what the classes really have."""

import importlib
import pkgutil
import re

import interface
import pytest
import yaml
from pages import DOCS, ROOT, run_examples

import wavesim as ws
from wavesim import parts
from wavesim.parts.base import PART_TYPES
from wavesim.parts.slm_patterns import PATTERNS

GALLERY = sorted(page for page in DOCS.glob("gallery/*.md") if page.stem != "index")
GUIDES = sorted(DOCS.glob("guides/*.md"))
ALL_PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "gpu" / "README.md", *sorted(DOCS.rglob("*.md"))]
LARGEST_PICTURE = 100_000  # bytes; every version of a picture stays in the repository for good

for module in pkgutil.iter_modules(parts.__path__, "wavesim.parts."):
    importlib.import_module(module.name)
BUILT_IN = {name: kind for name, kind in PART_TYPES.items() if kind.__module__.startswith("wavesim.")}


@pytest.mark.parametrize("page", GALLERY + GUIDES, ids=lambda page: page.name)
def test_the_example_agrees_with_its_closed_form(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    assert re.search(r"^ *assert ", text, re.MULTILINE) and "](../pictures/" in text
    monkeypatch.chdir(tmp_path)
    run_examples(page, check_output=True)


# Links and pictures


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """Each link within the repository, as the file that it leads to and its anchor."""
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    found = [(page, file, anchor) for page in ALL_PAGES for file, anchor in links(page)]
    assert not [(page.name, file) for page, file, _ in found if not file.exists()]
    assert not [
        (page.name, file.name, anchor) for page, file, anchor in found if anchor and anchor not in anchors(file)
    ]


def test_every_page_is_listed_in_an_index():
    listed = {file for index in DOCS.rglob("index.md") for file, _ in links(index)}
    missing = [page.name for page in DOCS.rglob("*.md") if page.resolve() not in listed and page != DOCS / "index.md"]
    assert not missing, "Add a row for each to a table in docs/index.md."


def test_every_picture_is_shown_and_small():
    shown = {file for page in ALL_PAGES for file, _ in links(page)}
    pictures = [picture.resolve() for picture in DOCS.rglob("*.png")]
    assert not [picture.name for picture in pictures if picture not in shown]
    assert not [picture.name for picture in pictures if picture.stat().st_size > LARGEST_PICTURE]


# The reference


def test_the_reference_lists_every_public_name_once():
    text = "\n".join(page.read_text("utf-8") for page in DOCS.glob("reference/*.md"))
    first_cells = "".join(re.findall(r"^\| `[^|]*", text, re.MULTILINE)).replace("`ws.", "`wavesim.")
    listed = re.findall(r"`(wavesim\.[\w.]+)`", first_cells)
    public = dict(interface.public_names())
    assert not [name for name, value in public.items() if callable(value) and listed.count(name) != 1]
    assert not [
        name for name, value in public.items() if not callable(value) and f"`{name.split('.')[-1]}`" not in text
    ]
    assert all(callable(pkgutil.resolve_name(name)) for name in listed if name not in public)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == ws.__version__


# The tables of docs/parts.md

REFUSED = {
    "axicon": {"angle": "10 deg"},
    "beam_array": {"mode": "HG10", "m2": 2},
    "parabolic_mirror": {"curvature_radius": "1 m", "conic": -1},
}
"""Fields that a class inherits and does not accept, each with a value to try."""
SIZES = {"wavelength": "633 nm", "half_angle": "5 deg", "retardance": 1, "pixels": 8, "q": 1, "charge": 1}
SIZES |= {"divergence": "1 deg", "wedge": "20 deg", "focal_length": "10 cm"}
"""Values for the required fields that are not small lengths."""
ALSO_NEEDED = {
    "axicon": {"physical_angle": "1 deg"},
    "beam_array": {"count": 2, "spacing": "5 mm"},
    "extended_source": {"radius": "1 mm"},
    "mask": {"array": [[1]], "pitch": "1 mm"},
    "thick_lens": {"radii": ["5 cm", "flat"], "thickness": "3 mm"},
}


def made(name, **fields):
    """A part of that type, with as few other fields as it takes."""
    required = [field for field, info in BUILT_IN[name].model_fields.items() if info.is_required()]
    return BUILT_IN[name](
        **{field: SIZES.get(field, "1 mm") for field in required}, **ALSO_NEEDED.get(name, {}), **fields
    )


def rows(heading):
    """The cells of each row, in the tables of docs/parts.md whose first line starts so."""
    tables = re.findall(r"(?:^\|.*\n)+", (DOCS / "parts.md").read_text("utf-8"), re.MULTILINE)
    lines = [line for table in tables if table.startswith(heading) for line in table.splitlines()[2:]]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def words(cell):
    return re.findall(r"`(\w+)`", cell)


def cells_about(name):
    """The cells that list fields of a part: in its own row, and in the rows of shared fields that include it."""
    (own,) = [row for row in rows("| part |") if words(row[0]) == [name]]
    assert f"`ws.{BUILT_IN[name].__name__}`" in own[0]
    yield own[2]
    for fields, takers, _ in rows("| field | parts that take it |"):
        assert set(words(takers)) <= BUILT_IN.keys()
        if (name in words(takers)) != takers.startswith("all"):
            yield fields
    yield from (f"{field} ({default})" for field, default, _ in rows(f"| field of `ws.{BUILT_IN[name].__name__}` |"))


def assert_defaults(model, text):
    """A number in brackets after a field is what that field is when it is not given."""
    for field, written in re.findall(r"`(\w+)` \((\d[^)]*)\)", text):
        written = written.replace(",", "")
        value = ws.units.parse(written, ws.units.dimension_of(written) or "number")
        default = model.in_effect(field) if isinstance(model, ws.Part) else model.model_fields[field].default
        assert default in (pytest.approx(value), pytest.approx((value, value))), (field, written)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_part_is_listed_with_just_the_fields_that_it_takes(name):
    kind, refused = BUILT_IN[name], REFUSED.get(name, {})
    assert kind.__name__ in parts.__all__ and getattr(ws, kind.__name__) is kind
    text = " ".join(cells_about(name))
    assert set(words(text)) == kind.model_fields.keys() - refused.keys()
    assert_defaults(made(name), text)
    if "angle" in words(text):
        assert made(name, angle=0.1).angle == 0.1
    for field, value in refused.items():
        with pytest.raises(ws.SceneError, match=field):
            made(name, **{field: value})


def test_sensors_and_patterns_are_listed_with_just_their_fields():
    listed = {ws.Sensor: " ".join(f"{field} ({default})" for field, default, _ in rows("| field of `ws.Sensor` |"))}
    listed |= {PATTERNS[words(name)[0]]: fields for name, fields in rows("| pattern |")}
    assert listed.keys() >= {kind for kind in PATTERNS.values() if kind.__module__.startswith("wavesim.")}
    for kind, text in listed.items():
        assert set(words(text)) == kind.model_fields.keys()
        assert_defaults(kind, text)
