from playwright.sync_api import expect

from tests.support.pages import confirm, press
from tests.support.service import stamp

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_says_what_the_pump_really_does(person, visit):
    def report(state, serial="A"):
        body = {"time": stamp(0), "serial": serial, "state": state, "reservoir_u": 80}
        return person.client.post("/pump-status", params={"patient": person.name}, json=body).status_code

    report("running")
    person.send("POST", "/delivery", {"time": stamp(0), "rate_u_per_h": 1, "duration_min": 30})
    page = visit(person)
    dose = page.locator(".dose")
    expect(dose).to_contain_text("Pump A · 80 U left")
    report("blocked")
    expect(dose).to_contain_text("No insulin is going in.")
    expect(dose.locator(".figure")).to_contain_text("0.00U/h delivered")
    expect(dose).not_to_contain_text("Closed loop")
    expect(page.locator(".banner.urgent")).to_contain_text("blockage")
    report("running")
    assert report("running", MARKUP) == 409
    expect(dose).to_contain_text(f"Unknown pump {MARKUP}")
    press(page, "Accept")
    confirm(page, "Accept it")
    assert report("running", MARKUP) == 200
    expect(dose).to_contain_text("Closed loop")


def test_a_finger_stick_slow_food_an_extended_bolus_and_a_need_can_be_logged(person, visit):
    page = visit(person)
    press(page, "Meal")
    page.locator("[name=amount]").fill("15")
    page.get_by_label("Eaten as").select_option("low")
    confirm(page, "Log meal")
    press(page, "Bolus")
    page.locator("[name=amount]").fill("6")
    page.get_by_label("Spread over").fill("240")
    confirm(page, "Log bolus")
    expect(page.locator(".entries")).to_contain_text("For a low 15 g")
    expect(page.locator(".entries")).to_contain_text("Bolus 6 U over 4 h")
    person.read([40], lambda _: 150)
    page.get_by_role("button", name="Cut short the bolus").click()
    confirm(page, "It was stopped")
    expect(page.locator(".entries")).to_contain_text("Bolus 1 U over 40 min")

    press(page, "Exercise")
    page.get_by_label("Kind").select_option("insulin")
    page.locator("[name=percent]").fill("130")
    page.locator("[name=minutes]").fill("7")
    page.get_by_label("Unit of time").select_option(label="days")
    confirm(page, "Start")
    expect(page.locator(".override")).to_contain_text("Insulin need 130% until Sat")
    assert person.get("/override")["duration_min"] == 7 * 1440

    press(page, "mmol/L")
    press(page, "Meter")
    page.locator("[name=amount]").fill("2,9")
    confirm(page, "Log finger stick")
    expect(page.locator(".banner.urgent")).to_contain_text("A finger stick gave 2.9 mmol/L")


def test_targets_by_time_of_day_can_be_added_and_removed(person, visit):
    page = visit(person, "therapy")
    press(page, "Add a time to Targets by time of day")
    page.get_by_label("Targets by time of day, start 1").fill("22:00")
    page.get_by_label("Targets by time of day, value 1").fill("130")
    press(page, "Review changes")
    confirm(page, "Save therapy")
    expect(page.locator(".versions")).to_contain_text("none → 22:00 · 130 mg/dL")
    assert person.get("/therapy")["target_schedule"] == [{"start": "22:00", "value": 130}]
    press(page, "Remove row 1 of Targets by time of day")
    press(page, "Review changes")
    confirm(page, "Save therapy")
    assert "target_schedule" not in person.get("/therapy")
