import re
import time

import httpx
from playwright.sync_api import expect

from service.access.roles import Role
from tests.support.dashboard import Person, export, token_for
from tests.support.nightscout import entry, profile, secret
from tests.support.nightscout_site import SECRET, FakeSite
from tests.support.pages import confirm, press
from tests.support.service import TOKEN, Server

DROP = """text => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], '<b>pump.csv'));
  document.body.dispatchEvent(new DragEvent('drop', { dataTransfer, bubbles: true }));
}"""


def test_a_dropped_export_is_confirmed_shown_compared_and_taken_back(visit, live_service):
    person, page = Person(live_service.client, "dropped"), visit("", "patients")
    press(page, "Add")
    page.keyboard.type("dropped\n")
    expect(page.get_by_role("heading", name="Bring your data")).to_be_visible()
    page.evaluate(DROP, export(days=3).decode())
    expect(page.locator("main")).to_contain_text("<b>pump.csv: has local times with no zone.")
    page.get_by_label("Time zone").select_option("Europe/Rome")
    press(page, "Read again")
    expect(page.locator(".counts")).to_contain_text("Readings864")
    press(page, "Next: the settings")
    expect(page.get_by_label("Scheduled basal, value 1")).to_have_value("1.5")
    page.get_by_label("Scheduled basal, value 1").fill("1.2")
    page.get_by_label("Controller").select_option("constant")
    assert person.get("/status")["status"] == 404
    press(page, "Store the records and settings")
    page.get_by_role("link", name="See your data").click()
    expect(page.locator(".timeline h2")).to_contain_text("Tue 31 Dec 2024, 08:00")
    expect(page.locator("#alerts")).to_be_empty()
    therapy = person.get("/therapy")
    assert (therapy["basal_u_per_h"], therapy["advisory"], therapy["timezone"]) == (1.2, True, "Europe/Rome")

    page.get_by_role("link", name="Compare").click()
    press(page, "Compare my last week")
    # The constant controller keeps the mean rate, which is the only rate that was given.
    expect(page.get_by_role("row", name="Insulin a day")).to_contain_text("About the same", timeout=180_000)
    expect(page.locator(".points")).to_contain_text("Only 2 days could be used.")
    page.locator(".plots").press("Home")
    expect(page.locator(".told")).to_contain_text("Basal was 1.50 U/h; the controller would give 1.50.")

    page.get_by_role("link", name="Set-up").click()
    press(page, "Undo the import of <b>pump.csv")
    press(page, "Take it back")
    expect(page.locator("#toast")).to_contain_text(
        "The import is taken back. The therapy that it set is removed."
    )
    assert person.get("/dashboard/imports") == []
    assert person.get("/dashboard/compare")["state"] == "none"
    expect(page.get_by_role("heading", name="Bring your data")).to_be_visible()


def test_a_huge_or_unreadable_file_gets_a_reason(visit, person, tmp_path):
    page, huge = visit(person, "setup"), tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(101_000_000)
    page.set_input_files("[type=file]", huge)
    expect(page.locator(".problem")).to_contain_text("That is 101 MB, and the limit is 100 MB.")
    page.set_input_files("[type=file]", {"name": "week.pdf", "mimeType": "", "buffer": b"%PDF-1.4"})
    expect(page.locator(".problem:visible")).to_have_text("week.pdf: is a PDF; export the data as CSV.")
    press(page, "Cancel")
    expect(page.get_by_role("heading", name="Set-up")).to_be_focused()


def test_a_token_works_at_the_address_shown_until_it_is_revoked(visit, person):
    page = visit(person, "setup")
    page.get_by_label("Name").fill("Phone")
    page.keyboard.press("Enter")
    url = page.get_by_label("Nightscout address").first.input_value()
    token = page.get_by_role("textbox", name="Token", exact=True).input_value()

    def upload():
        return httpx.post(f"{url}/api/v1/entries", json=[entry(0)], headers=secret(token), trust_env=False)

    assert upload().status_code == 200
    press(page, "Revoke Phone")
    confirm(page, "Revoke")
    assert upload().status_code == 401
    expect(page.locator(".made")).to_be_hidden()


def test_only_an_admin_is_offered_sites_and_tokens(visit, person, live_service):
    page = visit(person, "setup", token_for(live_service, Role.PERSON, person))
    expect(page.locator("main h2")).to_have_text(["From an export"])


def test_a_named_site_is_followed_once_its_settings_are_confirmed(browser, tmp_path):
    now_s = round(time.time())
    with FakeSite() as site, Server(tmp_path, clock="wall") as server, browser.new_page() as page:
        site.documents["profile"] = [profile(sens=52)]
        site.documents["entries"] = [
            {"sgv": 140 + age, "date": 1000 * (now_s - 300 * age)} for age in range(9)
        ]
        page.goto(f"{server.url}/#token={TOKEN}")
        page.get_by_label("Site address").fill(site.url)
        press(page, "Follow this site")
        expect(page.locator(".problem")).to_contain_text("The token or secret:")
        page.get_by_label("Access token").fill(SECRET)
        press(page, "Follow this site")
        expect(page.get_by_label("Insulin sensitivity (ISF), value 1")).to_have_value("52")
        page.get_by_label("Controller").select_option("constant")
        press(page, "Save the settings")
        expect(page.locator(".glucose")).to_contain_text("140")
        expect(page.locator(".dose")).to_contain_text(re.compile("Second opinion.*would give"))
        page.get_by_role("link", name="Set-up").click()
        press(page, "Stop following")
        confirm(page, "Stop following")
        assert server.client.get("/site").status_code == 404
