import json
import math
import re

from playwright.sync_api import expect

from controller_core import limits
from controller_core.safety.sensor import STALE_S
from service.access.roles import Role
from tests.support.dashboard import Person, token_for
from tests.support.pages import confirm, press
from tests.support.service import TOKEN, stamp

MARKUP = "<img src=x onerror=alert(1)>/?#&"


def test_a_first_visit_signs_in_and_leads_through_set_up(page, live_service):
    page.goto("/#patient=new")
    page.get_by_label("Token").fill("not-the-token")
    page.keyboard.press("Enter")
    expect(page.get_by_text("That token is not known.")).to_be_visible()
    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    press(page, "mmol/L")
    press(page, "Next")
    press(page, "Next")
    expect(page.locator("legend")).to_have_text("Basal")  # an empty rate goes no further
    page.get_by_label("Scheduled basal, value 1").fill("0,8")
    press(page, "Add a time to Scheduled basal")
    page.get_by_label("Scheduled basal, start 2").fill("06:00")
    page.get_by_label("Scheduled basal, value 2").fill("1.2")
    press(page, "Next")
    page.keyboard.type("2.5")
    page.get_by_label("Carb ratio, value 1").fill("10")
    press(page, "Next")
    page.locator("[name=max_basal_u_per_h]").fill("1")
    page.get_by_label("Controller").select_option("constant")
    press(page, "Review")
    expect(page.get_by_role("dialog")).to_contain_text("26.4 U a day")
    press(page, "Save therapy")
    expect(page.get_by_role("dialog")).to_contain_text("Maximum basal: is under the scheduled 1.2 U/h")
    press(page, "Cancel")
    page.locator("[name=max_basal_u_per_h]").fill("3")
    press(page, "Review")
    confirm(page, "Save therapy")
    expect(page.get_by_text("Waiting for a sensor.")).to_be_visible()

    therapy = Person(live_service.client, "new").get("/therapy")
    assert therapy["basal_u_per_h"] == [{"start": "00:00", "value": 0.8}, {"start": "06:00", "value": 1.2}]
    assert (therapy["timezone"], therapy["isf_mg_dl_per_u"], therapy["target_mg_dl"]) == (
        "America/Chicago",
        45.04,
        115,
    )
    assert therapy["advisory"]
    (cookie,) = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Strict")
    assert TOKEN not in json.dumps(page.context.storage_state())
    press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    assert page.context.cookies() == []


def test_the_glance_is_live_in_either_unit(visit, person):
    page = visit(person)
    glucose, basal = (page.get_by_role("region", name=name, exact=True) for name in ("Glucose", "Basal"))
    expect(glucose).to_have_text(re.compile("In range.*150.*mg/dL.*Rising slowly · read just now"))
    expect(basal).to_have_text(re.compile("Closed loop.*1.00.*until 09:30.*follows the basal schedule"))
    assert TOKEN not in page.url
    assert page.title().endswith("150 ↗ · choki-loop")

    person.read(range(5, 51, 5), lambda minute: 150 - 1.8 * minute)
    expect(glucose).to_have_text(re.compile("Low.*60.*Falling"))
    expect(basal).to_have_text(re.compile("Suspended.*0.00"))
    press(page, "mmol/L")
    page.reload()
    expect(glucose).to_contain_text("3.3")
    expect(page.locator("#alerts")).to_contain_text("Urgent: Glucose is 3.3 mmol/L, under 3.9 mmol/L")
    shared = page.evaluate("import('/static/format.js').then(f => [f.STALE_S, f.MG_DL_PER_MMOL_L])")
    assert shared == [STALE_S, limits.MG_DL_PER_MMOL_L]


def test_an_old_reading_and_a_lost_connection_are_unmistakable(visit, person):
    page = visit(person)
    person.send("POST", "/meal", {"time": stamp(20), "carbs_g": 5}, minute=20)
    expect(page.locator(".glucose")).to_have_text(re.compile("Old reading.*read 20 min ago"))
    expect(page.locator(".glucose s")).to_have_text("150")
    expect(page.locator(".glucose .arrows")).to_have_count(0)
    expect(page).to_have_title(re.compile("Old reading"))

    page.context.set_offline(True)
    expect(page.locator("#connection")).to_contain_text("No connection")
    expect(page.locator(".dose")).not_to_contain_text("Fallback")
    expect(page).to_have_title(re.compile("No connection"))
    page.context.set_offline(False)
    expect(page.locator(".dose")).to_contain_text("Fallback")
    expect(page.locator("#connection")).to_be_empty()

    page.context.clear_cookies()
    expect(page.get_by_text("The session has ended")).to_be_visible()


def test_on_the_wall_clock_a_reading_ages_while_the_service_hangs(page, visit, person):
    def on_the_wall_clock(route):
        response = route.fetch()
        route.fulfill(response=response, json=response.json() | {"clock": "wall"})

    page.clock.install()
    page.route("**/session*", on_the_wall_clock)
    visit(person)
    expect(page.locator(".timeline h2")).to_have_text("Sat 1 Mar, 09:00")
    page.route("**/status*", lambda route: None)
    page.clock.fast_forward("30:10")
    expect(page.locator(".glucose")).to_have_text(re.compile("Not live.*read 30 min ago"))
    expect(page.locator("#connection")).to_contain_text("The last update came 30 min ago")


def test_a_meal_is_logged_and_deleted_by_keyboard(visit, person):
    page = visit(person)
    page.get_by_role("button", name="Meal", exact=True).press("Enter")
    page.keyboard.type("4500\n")
    expect(page.get_by_role("dialog")).to_contain_text("Carbohydrate must be a number from 0.1 to 500")
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type("45,5")
    page.keyboard.press("Tab")
    page.keyboard.type("10\n")
    expect(page.locator(".entries")).to_have_text("Meal 45.5 g08:50")
    assert [(meal["time"], meal["carbs_g"]) for meal in person.get("/history")["meals"]] == [
        (stamp(-10), 45.5)
    ]

    page.get_by_role("button", name="Delete the meal").press("Enter")
    page.keyboard.press("Enter")  # the focus starts on Cancel
    assert len(person.get("/history")["meals"]) == 1
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No meal or bolus")).to_be_visible()
    assert person.get("/history")["meals"] == []


def test_a_bolus_sent_again_after_a_lost_answer_counts_once(visit, person):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    page = visit(person)
    page.route("**/bolus?*", lose_the_answer, times=1)
    press(page, "Bolus")
    page.keyboard.type("2\n")
    expect(page.get_by_role("dialog")).to_contain_text("It may not be stored")
    person.read([5], lambda _: 152)
    page.locator("[name=amount]").fill("3")
    press(page, "Log bolus")
    expect(page.get_by_role("dialog")).to_contain_text("The first try was stored after all")
    page.locator("[name=amount]").fill("2")
    confirm(page, "Log bolus")
    assert [bolus["units"] for bolus in person.get("/history")["boluses"]] == [2]
    expect(page.locator(".on-board")).to_contain_text("Insulin on board2 U")


def test_overrides_start_and_end(visit, person):
    page = visit(person)
    press(page, "Exercise")
    confirm(page, "Start")
    expect(page.locator(".override")).to_contain_text("Exercise until 10:00")
    press(page, "mmol/L")
    press(page, "Exercise")
    page.get_by_label("Kind").select_option("target")
    page.locator("[name=target]").fill("8")
    confirm(page, "Start")
    assert round(person.get("/override")["target_mg_dl"]) == 144
    press(page, "End")
    confirm(page, "End it")
    expect(page.locator(".override")).to_have_count(0)
    assert person.get("/override") is None


def test_a_therapy_change_is_confirmed_and_touches_nothing_else(visit, person):
    page, before = visit(person, "therapy"), person.get("/therapy")
    page.locator("[name=max_basal_u_per_h]").fill("8")
    press(page, "mmol/L")
    press(page, "Review changes")
    expect(page.locator(".changes tbody tr")).to_have_text(["Maximum basal Large change4 U/h8 U/h"])
    assert person.get("/therapy") == before
    confirm(page, "Save therapy")
    assert person.get("/therapy") == before | {"max_basal_u_per_h": 8}
    expect(page.locator(".versions")).to_contain_text("Maximum basal 4 U/h → 8 U/h")

    person.set_up(0, carb_ratio_g_per_u=12)
    page.locator("[name=target_mg_dl]").fill("7")
    press(page, "Review changes")
    press(page, "Save therapy")
    expect(page.get_by_role("dialog")).to_contain_text("Someone changed the therapy")
    assert person.get("/therapy") == before | {"carb_ratio_g_per_u": 12}


def test_a_past_forecast_and_the_learned_model_are_shown(visit, live_service):
    def glucose_at(minute):
        return round(140 + 30 * math.sin(minute / 70) + 3 * math.sin(minute))

    person = Person(live_service.client, "adaptive")
    person.set_up(-3000, controller="adaptive")
    decision = person.read(range(-2880, -59, 5), glucose_at)
    person.read(range(-55, 1, 5), glucose_at)
    forecast = person.get("/forecast", decision=decision["id"])["mean_mg_dl"]
    page = visit(person)
    expect(page.locator(".basal-plot .plan")).to_have_count(1)
    past, told = page.locator(".glucose-plot .past"), page.locator(".told")
    expect(past).to_have_count(0)

    box = page.locator(".glucose-plot .range").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 5.1 / 9, box["y"] + 20)  # six hours back and three ahead
    expect(told).to_contain_text(f"+60 min: forecast {forecast[12]:.0f}, read {glucose_at(0)}")
    expect(told).to_contain_text(decision["reasons"][0]["message"])
    expect(past).to_be_visible()
    page.mouse.move(0, 0)
    for key, text in (
        ("ArrowLeft", "09:00 ·"),
        ("ArrowLeft", "08:00 ·"),
        ("Escape", "Point at a past moment"),
    ):
        page.locator(".plots").press(key)
        expect(told).to_contain_text(text)

    person.send("POST", "/override", {"kind": "suspend", "duration_min": 60})
    expect(page.locator(".dose")).to_contain_text("Suspended")
    expect(page.locator(".plot :is(.plan, .forecast)")).to_have_count(0)
    page.locator(".plots").press("Home")
    expect(told).to_contain_text("+60 min")
    expect(told).not_to_contain_text("+120 min")  # an earlier forecast stops where the suspension begins

    page.get_by_role("link", name="Model").click()
    expect(page.get_by_text("Nothing learned yet")).to_be_visible()
    press(page, "Learn now")
    expect(page.get_by_role("button", name="Learn now")).to_be_visible(timeout=180_000)
    model = person.get("/model")
    expect(page.locator("main")).to_contain_text(model["last_learning"]["reason"]["message"])
    shown = float(page.locator(".horizons .adaptive .number").first.inner_text())
    assert abs(shown - model["rmse_mg_dl"]["adaptive"]["30"]) < 0.051


def test_patients_who_need_attention_come_first(page, visit, person, live_service):
    low = Person(live_service.client, f"{person}-low")
    low.set_up()
    low.read(range(-20, 1, 5), lambda minute: 50 - minute / 5)
    visit(person, "patients")
    page.get_by_label("Find a patient").fill(person.name)
    expect(page.locator(".patient .name")).to_have_text([low.name, person.name])
    page.locator(".patient.urgent").click()
    expect(page.locator("#who")).to_have_text(low.name)
    expect(page.locator(".glucose")).to_contain_text("Very low")


def test_a_viewer_is_offered_no_change(visit, person, live_service):
    person.send("POST", "/meal", {"time": stamp(0), "carbs_g": 5})
    page = visit(person, token=token_for(live_service, Role.VIEWER, person))
    expect(page.locator(".entries li")).to_have_count(1)
    expect(page.locator(".actions button, .entries button")).to_have_count(0)
    expect(page.locator("nav a")).to_have_text(["Now", "Profile", "Compare", "Alerts", "Model", "Therapy"])
    page.get_by_role("link", name="Therapy").click()
    expect(page.locator("[name=target_mg_dl]")).to_be_disabled()


def test_users_text_stays_text(page, visit, person):
    person.send("POST", "/meal", {"time": stamp(0), "carbs_g": 5, "id": MARKUP})
    person.send("POST", "/api/v1/treatments", [{"eventType": "Bolus", "created_at": MARKUP, "insulin": 1}])
    visit(person)
    expect(page.locator(".set-aside")).to_contain_text("Some uploaded rows were not used")
    page.get_by_role("button", name="Delete the meal").click()
    confirm(page, "Delete")
    assert person.get("/history")["meals"] == []
    page.goto("/#patient=<img src=x>")
    expect(page.locator("#who")).to_have_text("<img src=x>")
    expect(page.locator("img")).to_have_count(1)


def test_on_a_phone_the_keyboard_reaches_every_view_and_the_theme_follows_the_system(page, visit, person):
    page.set_viewport_size({"width": 340, "height": 700})
    page.emulate_media(color_scheme="dark")
    visit(person)
    page.get_by_role("link", name="Alerts").focus()
    for key in ("Tab", "Enter", "Tab", "Tab", "Enter"):  # More, and the second of its links
        page.keyboard.press(key)
    expect(page.get_by_role("heading", name="Therapy")).to_be_visible()
    expect(page.locator("#more-views")).to_be_hidden()
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 19, 24)")
    press(page, "Light theme")
    expect(page.locator("body")).to_have_css("background-color", "rgb(243, 245, 247)")
