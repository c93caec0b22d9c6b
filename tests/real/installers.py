"""How each tool installs `demo` into a folder: its command, variables and the version's file."""

import sys

from tests.real.conftest import program


def pip(base, folder):
    options = f"-q --isolated --no-cache-dir --disable-pip-version-check --index-url {base}/simple"
    command = [sys.executable, "-m", "pip", "install", *options.split(), "--target", folder, "demo"]
    return command, {"PIP_CONFIG_FILE": "/dev/null"}, folder / "demo.txt"


def npm(base, folder):
    options = f"--registry {base} --cache {folder}/cache --prefix {folder} --audit"
    return (
        [program("npm"), "install", *options.split(), "demo"],
        {"npm_config_update_notifier": "false"},
        folder / "node_modules/demo/demo.txt",
    )


def apt(base, folder):
    """Into a root folder of its own."""
    program("apt-get")
    for name in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/cache/apt/archives/partial"):
        (folder / name).mkdir(parents=True)
    for name in ("apt/lists/partial", "dpkg/updates", "dpkg/info"):
        (folder / "var/lib" / name).mkdir(parents=True)
    (folder / "var/log/apt").mkdir(parents=True)
    (folder / "var/lib/dpkg/status").touch()
    (folder / "etc/apt/sources.list").write_text(f"deb [trusted=yes arch=all] {base} stable main\n")
    (folder / "apt.conf").write_text(
        f'Dir "{folder}"; Dir::State::status "{folder}/var/lib/dpkg/status"; '
        f'APT::Sandbox::User "root"; APT::Update::Error-Mode "any"; Acquire::Retries "0"; '
        f'DPkg::Options {{ "--root={folder}"; "--force-not-root"; "--log=/dev/null"; }};'
    )
    command = ["sh", "-c", "apt-get -qq update && apt-get -qq install demo"]
    return command, {"APT_CONFIG": str(folder / "apt.conf")}, folder / "demo.txt"


def git(base, folder):
    return [program("git"), "clone", "-q", f"{base}/demo/.git", folder], {}, folder / "demo.txt"


def uv(base, folder):
    options = f"-q --no-cache --no-config --python {sys.executable} --index-url {base}/simple"
    command = [program("uv"), "pip", "install", *options.split(), "--target", folder, "demo"]
    return command, {"UV_HTTP_RETRIES": "0"}, folder / "demo.txt"


def pnpm(base, folder):
    (folder / "package.json").write_text("{}")
    options = f"--registry {base} --store-dir {folder}/store --config.cache-dir={folder}/cache"
    command = [program("pnpm"), "add", "--dir", folder, *options.split(), "demo"]
    return command, {"npm_config_update_notifier": "false"}, folder / "node_modules/demo/demo.txt"


def yarn(base, folder):
    (folder / "package.json").write_text("{}")
    (folder / "yarn.lock").touch()
    (folder / ".yarnrc.yml").write_text(
        f"npmRegistryServer: {base}\nnodeLinker: node-modules\nglobalFolder: {folder}/global\n"
        "enableTelemetry: false\nhttpRetry: 0\nnpmMinimalAgeGate: 0\n"
    )
    command = [program("yarn"), "--cwd", folder, "add", "demo"]
    return command, {}, folder / "node_modules/demo/demo.txt"


def go(base, folder):
    """Go uses no proxy for a loopback address, but does for this spelling of one."""
    (folder / "go.mod").write_text("module app\n\ngo 1.19\n")
    script = (
        f"cd {folder} && {program('go')} get site.test/demo && "
        "cp gopath/pkg/mod/site.test/*/demo.txt ."
    )
    env = {"GOPATH": str(folder / "gopath"), "GOFLAGS": "-modcacherw", "GOSUMDB": "off"}
    env["GOPROXY"] = base.replace("127.0.0.1", "LOCALHOST")
    return ["sh", "-c", script], env, folder / "demo.txt"


def gradle(base, folder):
    (folder / "build.gradle").write_text(
        f"repositories {{ maven {{ url '{base}' }} }}\nconfigurations {{ demo }}\n"
        "dependencies { demo 'test:demo:+' }\n"
        "task get(type: Copy) { from { zipTree(configurations.demo.singleFile) }; into 'out' }\n"
    )
    command = [program("gradle"), "-q", "-p", folder, "-g", folder / "home", "get"]
    return command, {}, folder / "out/demo.txt"


def gem(base, folder):
    script = (
        f"{program('gem')} install -q -N --clear-sources -s {base} -i {folder} demo && "
        f"cp {folder}/gems/*/demo.txt {folder}"
    )
    return ["sh", "-c", script], {"GEM_SPEC_CACHE": str(folder / "specs")}, folder / "demo.txt"


def dnf(base, folder):
    script = (
        f"{program('dnf')} -qy --installroot {folder} --releasever 1 --nogpgcheck --repo demo "
        f"--repofrompath demo,{base} --setopt=sslcacert=$SSL_CERT_FILE install demo"
    )
    return ["sh", "-c", script], {}, folder / "demo.txt"
