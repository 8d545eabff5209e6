import pytest

from controller_core.errors import InvalidInput
from device_adapters.nightscout import site as site_module
from device_adapters.nightscout.fields import iso
from device_adapters.nightscout.site import Site, SiteUnavailable
from tests.support.nightscout_site import SECRET, FakeSite

T = 1_767_268_800


@pytest.fixture
def fake():
    with FakeSite() as running:
        yield running


@pytest.mark.parametrize("most", [10**6, 7])
def test_paging_brings_each_entry_once_even_if_the_site_caps_its_pages(fake, monkeypatch, most):
    monkeypatch.setattr(site_module, "PAGE", 20)
    fake.most = most
    fake.documents["entries"] = [{"_id": str(n), "date": 1000 * (T + n // 2)} for n in range(-10, 75)]
    with Site(fake.url, SECRET) as site:
        assert sorted(int(one["_id"]) for one in site.since("entries", T)) == list(range(75))


def test_paging_gets_through_an_instant_that_fills_several_pages(fake, monkeypatch):
    monkeypatch.setattr(site_module, "PAGE", 10)
    times_s = [T + 1, *[T + 2] * 45, T + 3]
    fake.documents["treatments"] = [{"_id": str(n), "created_at": iso(one)} for n, one in enumerate(times_s)]
    with Site(fake.url, SECRET) as site:
        assert len(list(site.since("treatments", T))) == 47


def test_what_may_pass_is_tried_again_with_growing_waits(fake):
    waits_s = []
    with Site(fake.url, SECRET, sleep=waits_s.append) as site:
        fake.faults = ["drop", "html", 429, 502]
        assert site.documents("entries", {}) == []
        assert waits_s == [1, 2, 7, 8]
        fake.faults = [503] * 5
        with pytest.raises(SiteUnavailable, match="503 in 5 tries"):
            site.documents("entries", {})


@pytest.mark.parametrize(("fault", "field"), [(401, "--secret"), (302, "URL"), (404, "URL")])
def test_a_refusal_is_not_tried_again_and_shows_no_secret(fake, fault, field):
    fake.faults = [fault]
    with Site(f"{fake.url}?token={SECRET}") as site, pytest.raises(InvalidInput) as refusal:
        site.documents("entries", {})
    assert (refusal.value.field, fake.requests) == (field, 1)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize("form", ["http://{secret}@{host}/api/v1/", "http://{host}/?token={secret}"])
def test_the_address_may_hold_the_secret(fake, form):
    with Site(form.format(secret=SECRET, host=fake.url.removeprefix("http://"))) as site:
        assert (site.name, site.documents("entries", {})) == (fake.url, [])


@pytest.mark.parametrize("url", ["", "my-site", "ftp://127.0.0.1", "http://", "http://127.0.0.1:99999"])
def test_what_is_no_address_is_refused(url):
    with pytest.raises(InvalidInput, match="https://"):
        Site(url)
