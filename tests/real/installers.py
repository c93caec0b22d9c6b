"""How each tool installs `demo` into a folder: its command, variables and the version's file."""

import os
import sys
from pathlib import Path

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
        f"repositories {{ maven {{ url '{base}/empty' }}; maven {{ url '{base}' }} }}\n"
        "configurations { demo }\ndependencies { demo 'test:demo:+' }\n"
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
    program("dnf")
    options = f"-qy --installroot {folder} --releasever 1 --nogpgcheck --repofrompath demo,{base}"
    return ["dnf", *options.split(), "--repo", "demo", "install", "demo"], {}, folder / "demo.txt"


def bundler(base, folder):
    (folder / "Gemfile").write_text(f"source '{base}'\ngem 'demo'\n")
    script = (
        f"cd {folder} && {program('bundle')} install --quiet --retry 0 && "
        "cp vendor/ruby/*/gems/*/demo.txt ."
    )
    env = {"BUNDLE_PATH": "vendor", "BUNDLE_USER_HOME": str(folder / "home")}
    return ["sh", "-c", script], env, folder / "demo.txt"


def maven(base, folder):
    """As a build extension, which Maven fetches with no plugin."""
    mirror = f"<mirror><id>demo</id><mirrorOf>*</mirrorOf><url>{base}</url></mirror>"
    (folder / "settings.xml").write_text(f"<settings><mirrors>{mirror}</mirrors></settings>")
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId>"
        "<artifactId>app</artifactId><version>1</version><packaging>pom</packaging>"
        "<build><extensions><extension><groupId>test</groupId><artifactId>demo</artifactId>"
        "<version>RELEASE</version></extension></extensions></build></project>"
    )
    script = (
        f"cd {folder} && {program('mvn')} -q -s settings.xml -gs settings.xml "
        f"-Dmaven.repo.local=m2 validate && {sys.executable} -m zipfile -e m2/test/*/*/*.jar ."
    )
    return ["sh", "-c", script], {}, folder / "demo.txt"


def cargo(base, folder):
    (folder / "Cargo.toml").write_text(
        'package = { name = "app", version = "1.0.0", edition = "2021" }\nlib.path = "lib.rs"\n'
        'dependencies.demo = { version = "1", registry = "demo" }\n'
    )
    script = f"cd {folder} && {program('cargo')} fetch -q && cp home/registry/src/*/*/demo.txt ."
    env = {"CARGO_HOME": str(folder / "home"), "CARGO_NET_RETRY": "0"}
    env["CARGO_REGISTRIES_DEMO_INDEX"] = f"sparse+{base}/index/"
    env["RUSTUP_HOME"] = os.environ.get("RUSTUP_HOME", str(Path.home() / ".rustup"))
    return ["sh", "-c", script], env, folder / "demo.txt"


def conda(base, folder, name="conda"):
    options = f"-qy -p {folder}/env --override-channels -c {base}/channel"
    env = {"CONDA_PKGS_DIRS": str(folder / "packages"), "MAMBA_ROOT_PREFIX": str(folder / "root")}
    env |= {"CONDA_NUMBER_CHANNEL_NOTICES": "0", "XDG_CACHE_HOME": str(folder / "cache")}
    return [program(name), "create", *options.split(), "demo"], env, folder / "env/demo.txt"


def micromamba(base, folder):
    return conda(base, folder, "micromamba")


def nuget(base, folder):
    (folder / "nuget.config").write_text(
        f'<configuration><packageSources><clear/><add key="demo" value="{base}/v3/index.json"/>'
        "</packageSources></configuration>"
    )
    (folder / "app.csproj").write_text(
        '<Project Sdk="Microsoft.NET.Sdk"><PropertyGroup>'
        "<TargetFramework>net$(BundledNETCoreAppTargetFrameworkVersion)</TargetFramework>"
        "<UseAppHost>false</UseAppHost></PropertyGroup>"
        '<ItemGroup><PackageReference Include="demo" Version="1.*"/></ItemGroup></Project>'
    )
    script = (
        f"cd {folder} && {program('dotnet')} restore -v q --disable-build-servers && "
        "cp packages/demo/*/demo.txt ."
    )
    env = {"NUGET_PACKAGES": f"{folder}/packages", "NUGET_HTTP_CACHE_PATH": f"{folder}/cache"}
    env |= {"DOTNET_CLI_TELEMETRY_OPTOUT": "1", "DOTNET_SYSTEM_GLOBALIZATION_INVARIANT": "1"}
    env |= {"DOTNET_CLI_HOME": str(folder), "DOTNET_CLI_WORKLOAD_UPDATE_NOTIFY_DISABLE": "true"}
    return ["sh", "-c", script], env, folder / "demo.txt"
