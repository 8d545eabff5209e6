import re

from playwright.sync_api import expect

from service.access.roles import Role
from tests.support.dashboard import token_for
from tests.support.pages import confirm, press
from tests.support.receiver import Receiver

COUNT_NOTES = """{
  window.notes = 0;
  const start = OscillatorNode.prototype.start;
  OscillatorNode.prototype.start = function (...given) { window.notes++; start.apply(this, given); };
}"""


def fall_to_60(person):
    person.read(range(5, 51, 5), lambda minute: 150 - 1.8 * minute)


def test_an_alert_says_what_to_do_and_is_acknowledged_until_it_gets_worse(visit, person):
    fall_to_60(person)
    page = visit(person, "alerts")
    banner, before = page.locator(".banner.urgent"), person.get("/basal")
    expect(banner).to_contain_text("What to do: Take fast carbohydrate")
    page.get_by_role("button", name="Acknowledge: Low glucose").press("Enter")
    expect(banner).to_contain_text("silent until 10:20")
    page.keyboard.press("Enter")  # the focus has moved on to Snooze
    page.get_by_role("dialog").get_by_role("combobox").select_option(label="2 h")
    confirm(page, "Snooze")
    expect(banner).to_contain_text("silent until 11:50")
    assert person.get("/basal") == before
    low = page.locator(".history li", has_text="Urgent")
    expect(low).to_have_text(re.compile("09:50Low glucose.*Open.*No message was sent. Acknowledged at 09:50"))

    person.read([55], lambda _: 50)
    expect(banner).not_to_contain_text("Acknowledged")
    person.read(range(60, 121, 5), lambda minute: minute + 10)
    expect(low).to_contain_text("Closed at 11:00, after 1 h 10 min.")


def test_an_urgent_alert_sounds_only_for_those_who_ask_until_it_is_acknowledged(page, visit, person):
    def notes_after_a_pause():
        page.clock.fast_forward(10_000)
        for _ in range(2):  # the second poll begins only when the first has had its turn to sound
            page.wait_for_event("response", lambda response: "/status" in response.url)
        return page.evaluate("notes")

    fall_to_60(person)
    page.add_init_script(COUNT_NOTES)
    page.clock.install()
    visit(person, "alerts")
    page.get_by_role("heading", name="Alerts").click()
    assert notes_after_a_pause() == 0
    press(page, "On")
    page.reload()
    press(page, "Allow sound")
    assert notes_after_a_pause() > 0
    press(page, "Acknowledge: Low glucose")
    expect(page.locator(".banner.acknowledged")).to_be_visible()
    assert page.evaluate("notes") == notes_after_a_pause()


def test_an_admin_adds_tests_and_removes_an_address_whose_secret_is_never_shown(visit, person):
    page = visit(person, "alerts")
    with Receiver() as receiver:
        press(page, "Add an address")
        page.keyboard.type("not-an-address\n")
        expect(page.get_by_role("dialog")).to_contain_text("The address is not an Apprise URL")
        page.get_by_role("textbox").fill(f"{receiver.url}/hidden-secret")
        confirm(page, "Add it")
        press(page, "Send a test")
        expect(page.get_by_text("The test was sent.")).to_be_visible()
        assert sum("this is a test" in sent["message"] for sent in receiver.messages) == 1
    assert "hidden-secret" not in page.content()
    page.get_by_role("button", name="Remove json://").click()
    confirm(page, "Remove it")
    assert person.get("/notifications")["urls"] == []


def test_a_viewer_sees_alerts_but_cannot_silence_them_or_see_addresses(visit, person, live_service):
    fall_to_60(person)
    page = visit(person, "alerts", token_for(live_service, Role.VIEWER, person))
    expect(page.locator(".history")).to_contain_text("Low glucose")
    expect(page.locator(".banner.urgent")).to_be_visible()
    expect(page.get_by_role("button", name=re.compile("Acknowledge|Snooze|address"))).to_have_count(0)
