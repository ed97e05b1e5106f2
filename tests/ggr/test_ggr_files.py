"""Quota files as people save them, and reloading them."""

import re

import pytest

from harness import CREATE, faults
from harness.ggr import NAMESPACE, chrome, chrome_in, element, host, host_sum, quota_xml, region

REGION = "Москва"
MANY = 60_000


def declared(encoding):
    return lambda text: f'<?xml version="1.0" encoding="{encoding}"?>\n{text}'.encode(encoding)


SAVED_FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": declared("utf-16"),
    "utf16-unmarked": lambda text: text.encode("utf-16-be"),
    "code-page": declared("windows-1251"),
    "koi8": declared("koi8-r"),
    "crlf": lambda text: text.replace("\n", "\r\n\r\n").encode(),
    "late-declaration": lambda text: b"\n" + declared("utf-8")(text),
    "comments": lambda text: f"<!-- top -->{text.replace('<host', '<!-- <host/> --><host')}<!-- end -->".encode(),
    "doctype": lambda text: f'<!DOCTYPE browsers SYSTEM "absent.dtd">{text}'.encode(),
    "other-prefix": lambda text: text.replace("qa:", "x:").replace(":qa", ":x").encode(),
    "default-namespace": lambda text: text.replace("qa:", "").replace(":qa", "").encode(),
    "empty-namespace": lambda text: text.replace(NAMESPACE, "").encode(),
    "undeclared-prefix": lambda text: text.replace(f' xmlns:qa="{NAMESPACE}"', "").encode(),
    "unknown-parts": lambda text: text.replace("<host", '<note/><host owner="qa"').encode(),
    "text-before": lambda text: f"$ cat alice.xml\n{text}".encode(),
    "text-before-declaration": lambda text: b"# generated\n" + declared("utf-8")(text),
    "text-after": lambda text: f"{text}EOF\n".encode(),
    "markup-after": lambda text: f"{text}</qa:browsers>\n<browser name='left-over'>".encode(),
    "latin1-comment": lambda text: b"<!-- Andr\xe9 -->" + text.encode().replace(b"<host", b"<!-- \xff\xfc --><host"),
    "repeated-attribute": lambda text: text.replace("<host", '<host port="1" count="9"').encode(),
}


def test_every_saved_form_reads_the_same(site, hub):
    for name, save in SAVED_FORMS.items():
        site.add_user(name)
        (site.quota_dir / f"{name}.xml").write_bytes(save(quota_xml(chrome_in(region(REGION, host(hub))))))
    router = site.serve(chrome_in(region(REGION, host(hub))))
    expected = router.alice.get("/quota").json
    assert expected[0]["Versions"][0]["Regions"][0]["Name"] == REGION
    for name in SAVED_FORMS:
        assert router.user(name).get("/quota").json == expected, name


def test_a_kubernetes_volume_with_stray_files(site, hub):
    data = site.quota_dir / "..2026_01_01"
    data.mkdir()
    (site.quota_dir / "alice.xml").rename(data / "alice.xml")
    for link, target in {"..data": data.name, "alice.xml": "..data/alice.xml", ".#alice.xml": "lock"}.items():
        (site.quota_dir / link).symlink_to(target)
    for stray in ("alice.xml~", "alice.xml.bak", ".alice.xml.swp", "._alice.xml", "#alice.xml#", "README"):
        (site.quota_dir / stray).write_text("not XML")
    (site.quota_dir / "archive.xml").mkdir()
    assert site.check().returncode == 0
    assert site.start().alice.create().status == 200


@pytest.mark.parametrize(
    ("line", "text"),
    [
        (3, "<browsers>\n<browser name='chrome'>\n</browsers>"),
        (2, "<browsers>\n<browser name='chrome'>"),
        (1, ""),
        (1, "<html/>"),
        (5, quota_xml(chrome(element("host", name="hub", port="44 44", count=1)))),
        (5, quota_xml(chrome(element("host", name="hub", port=4444, count="many")))),
        (2, '<!DOCTYPE browsers [<!ENTITY name "chrome">]>\n<browsers><browser name="&name;"/></browsers>'),
        (2, '<browsers>\n<host password="access&key-value;"/></browsers>'),
        (1, "no XML at all"),
        (7, "stray\nlines\n" + quota_xml(chrome(element("host", name="hub", port=0, count=1)))),
        (5, quota_xml(chrome('<host name="hub" port="4444" port="none"/>'))),
    ],
    ids=[
        *("unclosed", "cut-short", "empty", "not-a-quota", "port", "count", "entity", "ampersand"),
        *("only-text", "after-stray-text", "repeated-port"),
    ],
)
def test_check_names_a_bad_file_and_its_line(site, hub, line, text):
    (site.quota_dir / "bob.xml").write_text(text)
    result = site.check()
    report = result.stdout + result.stderr
    assert result.returncode == 1
    assert f"bob.xml: line {line}:" in report
    assert "key-value" not in report


def test_a_byte_that_is_not_utf8_is_a_fault_outside_a_comment(site, hub):
    (site.quota_dir / "bob.xml").write_bytes(b"<browsers><!-- \xe9 -->\n<browser name='\xe9'/></browsers>")
    result = site.check()
    assert result.returncode == 1
    assert "bob.xml: line 2:" in result.stderr


def reported_lines(result, file_name):
    assert result.returncode == 1
    return [int(line) for line in re.findall(rf"{file_name}: line (\d+):", result.stderr)]


def test_very_many_bad_hosts_are_each_reported(site, hub):
    # So many that counting lines from the top for each would outlast the deadline.
    site.write_quota("bob", chrome(*[host(hub, vnc="rdp://screen")] * MANY))
    assert reported_lines(site.check(), "bob.xml") == list(range(5, 5 + MANY))


def test_very_many_bad_users_are_each_reported(site, hub):
    site.users.write_text(site.users.read_text() + "".join(f"user{number}\n" for number in range(MANY)))
    assert reported_lines(site.check(), "users.htpasswd") == list(range(2, 2 + MANY))


def test_a_directory_without_quota_files_is_refused(site):
    result = site.check()
    assert result.returncode == 1
    assert "no quota files" in result.stderr


def test_a_bad_file_keeps_its_last_good_copy_while_the_others_load(site, ggr, hub):
    (site.quota_dir / "alice.xml").write_text("<browsers>\n<browser name=chrome/>")
    site.add_user("bob")
    site.write_quota("bob", chrome(host(hub)))
    ggr.reload()
    assert "alice.xml: line 2" in ggr.wait_for_log("config warning")["warning"]
    assert ggr.alice.create().status == ggr.bob.create().status == 200


def test_a_bad_file_at_start_stops_nobody_else(site, hub):
    (site.quota_dir / "bob.xml").write_text("<")
    router = site.start()
    assert "bob.xml" in router.wait_for_log("config warning")["warning"]
    assert router.alice.create().status == 200


def test_a_directory_that_vanishes_fails_the_reload(site, ggr):
    site.quota_dir.rename(site.quota_dir.with_name("moved"))
    ggr.reload(succeeds=False)
    assert ggr.alice.create().status == 200


def test_a_deleted_file_takes_its_browsers_but_not_its_sessions(site, ggr, hub):
    session = ggr.alice.open_session()
    (site.quota_dir / "alice.xml").unlink()
    site.write_quota("bob")
    ggr.reload()
    assert ggr.alice.create().status == 404
    assert ggr.alice.command(session).status == 200


def test_a_removed_host_takes_no_new_sessions_but_stays_routable(site, ggr, hub, start_backend):
    session, new = ggr.alice.open_session(), start_backend()
    site.write_quota("alice", chrome(host(new)))
    ggr.reload()
    ggr.reload()
    assert ggr.guest.command(session).status == 200
    new.intercept(faults.error(500), on=CREATE, times=1)
    assert ggr.alice.create().status == 500
    assert ggr.alice.open_session().startswith(host_sum(new))

    site.write_quota("alice", chrome(host(hub)))
    ggr.reload()
    assert ggr.alice.open_session().startswith(host_sum(hub))


def test_a_removed_host_stays_routable_through_an_upgrade(site, hub, start_backend, start_lineage):
    lineage = start_lineage(None, *site.flags)
    session = lineage.current.alice.open_session()
    site.write_quota("alice", chrome(host(start_backend())))
    lineage.upgrade()
    assert lineage.current.guest.command(session).status == 200
    assert not lineage.current.alice.open_session().startswith(host_sum(hub))
