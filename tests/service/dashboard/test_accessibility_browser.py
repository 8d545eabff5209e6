from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.pages import press
from tests.support.service import stamp

AXE = Path(__file__).parents[3] / "node_modules/axe-core/axe.min.js"
FAULTS = """() => axe.run({ resultTypes: ['violations'] }).then(({ violations }) =>
  violations.flatMap(rule => rule.nodes.map(node => `${rule.id} at ${node.target}: ${rule.help}`)))"""
# Each view, and a part that shows it has loaded.
VIEWS = {
    "now": ".entries",
    "profile": ".days td",
    "compare": ".start button",
    "alerts": ".history li",
    "model": ".empty",
    "therapy": ".versions",
    "setup": "[name=url]",
    "patients": ".patient",
}


@pytest.mark.skipif(not AXE.exists(), reason="axe-core is absent; .ci/page installs it")
@pytest.mark.parametrize(
    ("width", "theme", "unit", "advisory"), [(340, "dark", "mmol/L", True), (1280, "light", "mg/dL", False)]
)
def test_every_view_fits_and_passes_axe(page, visit, person, width, theme, unit, advisory):
    def check(name):
        found = page.evaluate(FAULTS)
        if page.evaluate("document.documentElement.scrollWidth") != width:
            found.append("it is wider than the screen")
        if page.get_by_text("not an approved medical device").count() != 1:
            found.append("the notice does not appear once")
        faults.extend(f"{name}: {fault}" for fault in found)

    faults = []
    person.set_up(0, advisory=advisory)
    person.send("POST", "/meal", {"time": stamp(0), "carbs_g": 5})
    person.read(range(5, 51, 5), lambda minute: 150 - 1.8 * minute)
    page.add_init_script(path=AXE)
    page.set_viewport_size({"width": width, "height": 700})
    page.emulate_media(color_scheme=theme)
    page.goto("/")
    expect(page.get_by_label("Token")).to_be_visible()
    press(page, unit)
    check("sign-in")
    visit(person)
    press(page, "Meal")
    check("dialog")
    page.keyboard.press("Escape")
    for view, part in VIEWS.items():
        page.goto(f"/#view={view}&patient={person}")
        expect(page.locator(f"nav [aria-current][href*='view={view}']")).to_be_attached()
        expect(page.locator(part).first).to_be_visible()
        check(view)
    assert faults == []
