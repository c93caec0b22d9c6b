import pytest

from proxy.launch.environment import inherited_settings
from proxy.message.target import parse_url
from proxy.rules.hosts import any_matches, parse_host_pattern
from proxy.rules.preset import load_preset
from proxy.rules.rule import parse_rules
from proxy.rules.rulebook import Rulebook
from tests.support.messages import request

PACKAGES = load_preset("packages")


def ruled(rules, url, *fields):
    return Rulebook(rules, (), ()).apply(request(*fields, url=url))


@pytest.mark.parametrize(
    ("pattern", "matching", "other"),
    [
        ("Example.com", "EXAMPLE.com.:8080", "a.example.com"),
        ("*.example.com", "a.b.example.com", "example.com"),
        (".example.com", "example.com", "badexample.com"),
        ("example.com:80", "example.com", "example.com:81"),
        ("10.0.0.0/8", "[::ffff:10.1.2.3]", "10.example"),
        ("[::1]:81", "[0::1]:81", "[::1]"),
        ("fd00::/8", "[fd00::5]", "10.0.0.1"),
    ],
)
def test_host_patterns(pattern, matching, other):
    origins = [parse_url(f"http://{host}/".encode())[0] for host in (matching, other)]
    assert list(map(parse_host_pattern(pattern).matches, origins)) == [True, False]


@pytest.mark.parametrize("path", ["/s/x", "//s/x", "/a/../s/x", "/%73/x", "/./s/", "/s/x/..?a"])
def test_no_spelling_gets_round_a_rule(path):
    assert ruled(parse_rules('path="/s/*", deny=true'), f"http://site.test{path}") is None


def test_first_rule_to_give_an_action_decides_it():
    rules = parse_rules(
        [
            'path="/ok", deny=false, lifetime="1m"',
            'host="*", deny=true, immutable=true, max_stale=5',
        ]
    )
    treatment = ruled(rules, "http://site.test/ok").treatment
    assert (treatment.lifetime, treatment.immutable, treatment.max_stale) == (60, False, 5)
    assert ruled(rules, "http://site.test/other") is None


def test_mirror_keeps_its_scheme():
    rules = parse_rules('host="mirror.test", same_as="site.test/pub"')
    keys = [ruled(rules, f"{scheme}://mirror.test/a").url for scheme in ("http", "https")]
    assert keys == [b"http://site.test/pub/a", b"https://site.test/pub/a"]


@pytest.mark.parametrize(
    ("artefact", "index"),
    [
        (
            "deb.debian.org/debian/pool/main/b/bash/bash_5.2-2%2bb8_amd64.deb",
            "/debian/dists/sid/InRelease",
        ),
        (
            "de.archive.ubuntu.com/ubuntu/dists/noble/main/by-hash/SHA256/ab",
            "/ubuntu/dists/noble/main/Packages.xz",
        ),
        (
            "dl-cdn.alpinelinux.org/alpine/v3.20/main/x86_64/musl-1.2.5-r0.apk",
            "/alpine/v3.20/main/x86_64/APKINDEX.tar.gz",
        ),
        ("pypi.org/packages/ab/six-1.16.0-py2.py3-none-any.whl.metadata", "/simple/six/"),
        (
            "files.pythonhosted.org/packages/ab/six-1.16.0.tar.gz",
            "/packages/ab/x-1.0.dev0-py3-none-any.whl",
        ),
        ("registry.npmjs.org/@a/b/-/b-1.2.3.tgz", "/@a%2fb"),
        ("index.crates.io/crates/serde/1.0.1/download", "/se/rd/serde"),
        ("proxy.golang.org/golang.org/x/text/@v/v0.3.0.zip", "/golang.org/x/text/@v/list"),
        ("proxy.golang.org/golang.org/x/text/@v/v0.3.0.info", "/golang.org/x/text/@v/v0.3.info"),
        (
            "repo1.maven.org/maven2/junit/junit/4.13/junit-4.13.jar",
            "/maven2/junit/junit/maven-metadata.xml",
        ),
        ("repo1.maven.org/maven2/a/b/1.0/b-1.0.pom", "/maven2/a/b/1.0-SNAPSHOT/b-1.0-SNAPSHOT.pom"),
        (
            "github.com/a/b/releases/download/v1.2.3/b.tgz",
            "/a/b/releases/download/nightly/b-1.2.tgz",
        ),
    ],
)
def test_preset_tells_artefacts_from_indexes(artefact, index):
    asked = ruled(PACKAGES.rules, f"https://{artefact}")
    assert (asked.treatment.immutable, any_matches(PACKAGES.intercept, asked.origin)) == (
        True,
        True,
    )
    assert ruled(PACKAGES.rules, asked.origin.prefix.decode() + index).treatment.lifetime == 0


def test_preset_maps_a_mirrors_packages_but_not_its_indexes():
    for path, host in [("pool/a_1_all.deb", b"deb"), ("dists/sid/InRelease", b"ftp.de")]:
        key = ruled(PACKAGES.rules, f"http://ftp.de.debian.org/debian/{path}").url
        assert key == b"http://%b.debian.org/debian/%b" % (host, path.encode())


def test_preset_leaves_browsing_alone_and_follows_redirects_for_all_other_clients():
    assert ruled(PACKAGES.rules, "https://github.com/a/b", "User-Agent: Mozilla").treatment is None
    for agent, follows in [("Mozilla/5.0", False), ("Bazel/8", True), ("", True)]:
        asked = ruled(PACKAGES.rules, "http://site.test/pool/a_1.deb", f"User-Agent: {agent}")
        assert asked.treatment.follow_redirects == follows


def test_user_agents_may_have_exceptions():
    rules = parse_rules('user_agent=["a/*", "!a/1*", "b"], deny=true')
    for agent, is_denied in [("a/2", True), ("a/10", False), ("b", True), ("c", False)]:
        assert (ruled(rules, "http://site.test/", f"User-Agent: {agent}") is None) == is_denied


def test_proxy_variables_become_a_parent_and_a_bypass_list():
    variables = {
        "HTTPS_PROXY": "a:1",
        "http_proxy": "b:2",
        "NO_PROXY": "x.test, 10.0.0.0/8,<local>",
    }
    inherited = inherited_settings(variables, warnings := [])
    assert inherited == {"parent": "a:1", "parent_bypass": [".x.test", "10.0.0.0/8"]}
    assert warnings == ["http_proxy differs from HTTPS_PROXY, which is used for all traffic"]


@pytest.mark.parametrize(
    ("tag", "is_fixed"),
    [("v2.0.1", True), ("v2.0-rc1", True), ("v2.0-nightly", False), ("nightly-2.0", False)],
)
def test_preset_knows_which_release_tags_move(tag, is_fixed):
    asked = ruled(PACKAGES.rules, f"https://github.com/a/b/releases/download/{tag}/b-1.0.tgz")
    assert asked.treatment.immutable == is_fixed
