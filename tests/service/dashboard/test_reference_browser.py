"""The API reference at /docs."""

from playwright.sync_api import expect

from service.dashboard.files import CONTENT_SECURITY_POLICY


def test_the_reference_shows_every_route_without_a_token_or_another_host(page, live_service):
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.goto("/docs").headers["content-security-policy"] == CONTENT_SECURITY_POLICY
    paths = live_service.client.get("/openapi.json").json()["paths"]
    routes = [f"{method.upper()} {path}" for path in paths for method in paths[path]]
    assert sorted(page.locator("h3 code").all_inner_texts()) == sorted(routes)

    targets = page.eval_on_selector_all("[id]", "found => found.map(one => one.id)")
    links = page.eval_on_selector_all("[href^='#']", "found => found.map(one => one.hash.slice(1))")
    assert set(links) <= set(targets) and len(set(targets)) == len(targets)
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    expect(page.locator("#get_therapy p code")).to_have_text("PUT /therapy")
    bolus = page.locator("#post_bolus")
    expect(bolus.locator("dl > div", has_text="units")).to_contain_text("number (at least 0, at most")
    bolus.get_by_role("link", name="StoredRecord").first.click()
    expect(page.locator(":target h3")).to_have_text("StoredRecord")
