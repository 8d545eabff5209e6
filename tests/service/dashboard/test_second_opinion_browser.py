import ast
import re
from pathlib import Path

from playwright.sync_api import expect

import controller_core
from controller_core.predictor.model import day_one_model
from tests.support.dashboard import Person
from tests.support.pages import confirm, press
from tests.support.service import stamp

DOSING = re.compile("Closed loop|Suspended|is suspended|Commanded|Delivered|Basal (is|follows|stays)")


def test_advice_is_worded_as_advice_beside_what_their_loop_gives(visit, person):
    person.set_up(0, advisory=True)
    page = visit(person)
    opinions = page.locator(".opinions > div")
    expect(opinions).to_have_text([re.compile("would give1.00"), re.compile("schedule1.00.*No other rate")])
    person.send("POST", "/delivery", {"time": stamp(0), "rate_u_per_h": 2.35, "duration_min": 120})
    expect(opinions.last).to_contain_text("Your loop gives2.35")
    expect(page.locator("body")).not_to_contain_text(DOSING)

    person.read(range(5, 51, 5), lambda minute: 150 - 1.8 * minute)
    expect(opinions.first).to_contain_text("would pause")
    expect(page.locator(".timeline h2")).to_contain_text("09:50")
    page.locator(".plots").press("End")
    expect(page.locator(".told")).to_contain_text("09:50 · would pause. Your pump gave 2.35 U/h.")
    press(page, "Exercise")
    expect(page.get_by_role("dialog")).to_contain_text("This changes only the advice.")
    page.get_by_label("Kind").select_option("suspend")
    confirm(page, "Start")
    expect(page.locator(".override")).to_contain_text("Would pause until")
    expect(page.locator("body")).not_to_contain_text(DOSING)
    for view, part in (("Therapy", ".versions"), ("Patients", f"[data-key='{person}']")):
        page.get_by_role("link", name=view, exact=True).click()
        expect(page.locator(part)).not_to_contain_text(DOSING)


def test_past_advice_does_not_become_a_command_when_dosing_starts(visit, person):
    person.set_up(1, advisory=True)
    person.read([5], lambda _: 152)
    person.set_up(11, advisory=False)
    person.read([15], lambda _: 154)
    page = visit(person)
    expect(page.locator(".legend")).to_contain_text("Would giveCommanded")

    def runs(kind):
        parts = page.locator(f".plot .{kind}").get_attribute("d").split("M")[1:]
        return [[float(point.split()[0]) for point in part.split("L")] for part in parts]

    (advised,), (*_, before, after) = runs("advised"), runs("commanded")
    assert before[-1] == advised[0] < advised[-1] == after[0]


def test_no_sentence_of_the_core_claims_to_dose_once_it_is_advice(visit, person):
    trees = (ast.parse(path.read_text()) for path in Path(controller_core.__file__).parent.rglob("*.py"))
    claims = re.compile(r"(^Basal|so basal) (?!would)\w+s\b|^Insulin is suspended")
    sentences = [
        node.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and claims.search(node.value)
    ]
    script = "texts => import('/static/format.js').then(f => texts.map(text => f.sentence(text, true)))"
    assert len(sentences) > 5
    assert [said for said in visit(person).evaluate(script, sentences) if "would" not in said[:50]] == []


def test_readings_that_ended_months_ago_open_at_their_last_day(visit, live_service):
    person, ended = Person(live_service.client, "ended"), -100 * 1440
    person.set_up(0, advisory=True)
    readings = [{"time": stamp(ended - 5 * back), "glucose": 100 + back % 50} for back in range(600)]
    person.send("POST", "/cgm-reading", readings)
    page = visit(person)
    old = "These readings are old. The last was on Thu 21 Nov 2024, 09:00, 100 days ago."
    expect(page.locator(".notice.old")).to_contain_text(old)
    expect(page.locator(".timeline h2")).to_contain_text("Thu 21 Nov 2024, 09:00")
    assert page.locator(".dots.good").get_attribute("d").count("M") == 289
    expect(page.locator(".dose")).to_be_hidden()
    page.locator(".plots").press("ArrowLeft")
    expect(page.locator(".told")).to_have_text(
        "09:00 · 100 mg/dL No basal was reported; the schedule is 1.00 U/h."
    )
    expect(page.locator(".legend")).not_to_contain_text("Your pump gave")
    press(page, "Earlier")
    expect(page.locator(".timeline h2")).to_contain_text("Wed 20 Nov 2024")
    press(page, "Last day")
    expect(page.get_by_role("button", name="Later")).to_be_disabled()

    page.get_by_role("link", name="Profile").click()
    expect(page.locator(".days tbody th").first).to_contain_text("Thu 21 Nov")
    expect(page.locator(".notice.old")).to_contain_text(old)
    page.locator(".plots").press("Home")
    expect(page.locator(".told")).to_contain_text("00:00 · median")

    person.read([0], lambda _: 120)
    page.get_by_role("link", name="Now").click()
    expect(page.locator(".glucose")).to_contain_text("120")
    expect(page.locator(".notice.old")).to_have_count(0)


def test_a_number_at_its_bound_is_not_called_learned(visit, live_service):
    person, model = Person(live_service.client, "bounded"), day_one_model().to_json()
    person.set_up(0, controller="adaptive")
    model["parameters"] |= {"insulin_gain": 0.5, "rest_mg_dl": 399.0, "carb_gain": 1.0}
    model["learned_under"] = {"isf_mg_dl_per_u": 45, "carb_ratio_g_per_u": 10, "basal_u_per_h": 1}
    assert person.send("PUT", "/model", model).json()["not_learned"] == [
        "parameters.insulin_gain",
        "parameters.rest_mg_dl",
        "unit_effect_mg_dl",
    ]
    expect(visit(person, "model").locator(".tile b")).to_have_text(["not learned", "10", "not learned"])
