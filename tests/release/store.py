# SPDX-License-Identifier: GPL-3.0-or-later
"""Stores what a release promises, for tests/python/test_release.py. It needs clang.

usage: RELEASE/build/bin/dpasync-env python3 store.py RELEASE FOLDER

RELEASE is a built checkout. FOLDER holds simulated.yml, live.yml and every_key.yml.
"""

import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "python"))
from interfaces import describe
from isolation import namespace_command


def declarations(source, include):
    options = ["-std=c++17", "-fsyntax-only", f"-I{include}", "-xc++", "-"]
    for name in ("dpa_", "gr::dpasync::"):
        dump = ["-Xclang", "-ast-dump=json", "-Xclang", f"-ast-dump-filter={name}"]
        text = subprocess.check_output(["clang++", *dump, *options], input=source, text=True)
        yield from json.loads("[" + text.replace("}\n{", "},{") + "]")


def call(target, node):
    kinds = (each["type"]["qualType"] for each in node.get("inner", ()) if "Parm" in each["kind"])
    return f"using T@ = decltype({target}({', '.join(f'A({kind})' for kind in kinds)}));"


def uses(node, owner=None):
    """Lines that compile only while the declaration stands."""
    kind, name = node["kind"], node.get("name", "")
    if kind == "FunctionDecl" and name.startswith("dpa_"):
        yield f"auto *v@ = static_cast<std::add_pointer_t<{node['type']['qualType']}>>({name});"
    elif kind == "CXXRecordDecl" and not owner and name:
        is_public = node["tagUsed"] == "struct"
        for member in node.get("inner", ()):
            is_public = member["access"] == "public" if "access" in member else is_public
            if is_public and not member.get("isImplicit"):
                yield from uses(member, name)
    elif kind == "FieldDecl" and owner:
        yield f"FIELD({owner}, {name}, {node['type']['qualType']});"
    elif kind == "CXXMethodDecl" and owner and name.isidentifier():
        yield call(f"A({owner} &).{name}", node)
    elif kind == "CXXConstructorDecl" and owner:
        yield call(owner, node)


def c_types(text):
    """Fields and constants keep their order, since programs initialise and store them by it."""
    text = re.sub(r"/\*.*?\*/|//.*?$", "", text, flags=re.S | re.M)
    for kind, body, name in re.findall(r"typedef (struct|enum) {(.*?)} (\w+);", text, re.S):
        if kind == "enum":
            constants = [each for each in re.findall(r"DPA_\w+", body) if "_KINDS" not in each]
            yield from (f"VALUE({each})" for each in constants)
            continue
        before = None
        for declaration in filter(str.strip, body.split(";")):
            kind, fields = re.fullmatch(r"\s*((?:const )?\w+) (.*)", declaration, re.S).groups()
            for stars, field, size in re.findall(r"(\**)(\w+)(\[.*?\])?", fields):
                yield f"FIELD({name}, {field}, {kind}{stars}{size});"
                if before:
                    yield f"ORDER({name}, {before}, {field});"
                before = field
    for macro in re.findall(r"#define (DPA_\w+)", text):
        yield f"#ifndef {macro}\n#error\n#endif"


def header_uses(include):
    headers = sorted(include.rglob("*.h"))
    source = "".join(f"#include <{path.relative_to(include)}>\n" for path in headers)
    lines = [line for node in declarations(source, include) for line in uses(node)]
    lines += c_types("".join(path.read_text() for path in headers if "gnuradio" not in path.parts))
    constants = [line[6:-1] for line in lines if line.startswith("VALUE")]
    with tempfile.TemporaryDirectory() as folder:
        printer = "".join(f'std::printf("%d ", int({each}));' for each in constants)
        program = f"{source}int main() {{ {printer} }}"
        options = ["-std=c++17", f"-I{include}", "-xc++", "-", "-lfmt", "-o", f"{folder}/print"]
        subprocess.run(["clang++", *options], input=program, text=True, check=True)
        values = subprocess.check_output(f"{folder}/print", text=True).split()
    lines = [line for line in dict.fromkeys(lines) if not line.startswith("VALUE")]
    lines += [f"static_assert({n} == {v});" for n, v in zip(constants, values, strict=True)]
    return (
        f"{source}using namespace gr::dpasync;\n#define A(...) std::declval<__VA_ARGS__>()\n"
        "#define FIELD(s, f, ...) static_assert(std::is_same_v<decltype(s::f), __VA_ARGS__>)\n"
        "#define ORDER(s, f, g) static_assert(offsetof(s, f) < offsetof(s, g))\n"
        + "".join(f"{line.replace('@', str(index))}\n" for index, line in enumerate(lines))
    )


def dpasync(folder, *arguments):
    command = [*namespace_command(), "dpasync", *arguments, "--json"]
    return json.loads(subprocess.check_output(command, cwd=folder))


def main(release, folder):
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        for path in folder.glob("*.yml"):
            shutil.copy(path, work)
        printed = {
            "plan": dpasync(work, "plan", "every_key.yml"),
            "run": dpasync(work, "run", "simulated.yml", "--seconds=0.075", "--record=simulated"),
            "live": dpasync(work, "run", "live.yml", "--seconds=0.42", "--record=live"),
            "calibrate": dpasync(work, "calibrate", "every_key.yml"),
        }
        for way in ("simulated", "live"):
            printed[f"{way} replay"] = dpasync(
                work, "replay", f"{way}.yml", way, f"--out={way}.csv"
            )
        for path in [*(work / "live").glob("*.csv"), *work.glob("live*/b.*")]:
            path.unlink(missing_ok=True)
        shutil.copytree(release / "examples", work / "examples")
        (work / "uses.cc").write_text(header_uses(release / "include"))
        (work / "promised.json").write_text(json.dumps(describe(release) | {"printed": printed}))
        with tarfile.open(folder / "stored.tar.xz", "w:xz") as archive:
            for path in sorted(work.iterdir()):
                if path.suffix != ".yml":
                    archive.add(path, path.name)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
