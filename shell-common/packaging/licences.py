"""Prints the crates in `dapps` and the text of their licences, each distinct text once."""

import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

NOTICE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def linked_crates() -> list[Any]:
    tree = ["--package", "dapps-smol", "--edges", "normal,no-proc-macro", "--prefix", "none"]
    lines = output("cargo", "tree", "--locked", *tree).splitlines()
    linked = {tuple(line.split()[:2]) for line in lines}
    host = output("rustc", "--print", "host-tuple").strip()
    metadata = ["--format-version", "1", "--filter-platform", host]
    crates = json.loads(output("cargo", "metadata", "--locked", *metadata))["packages"]
    return [it for it in crates if it["source"] and (it["name"], f"v{it['version']}") in linked]


def texts_of(crate: Any) -> list[str]:
    named = [it for it in Path(crate["manifest_path"]).parent.iterdir() if NOTICE.match(it.name)]
    notices = sorted(file for it in named for file in (it.iterdir() if it.is_dir() else [it]))
    return [file.read_text(encoding="utf-8", errors="replace").strip() for file in notices]


def main() -> None:
    users: dict[str, list[str]] = defaultdict(list)
    for crate in linked_crates():
        name, texts = f"{crate['name']} {crate['version']}", texts_of(crate)
        print(f"{name}: {crate['license']}{'' if texts else ' (it comes with no text)'}")
        for text in texts:
            users[text].append(name)
    for text, names in users.items():
        print("", "=" * 78, *names, "-" * 78, text, sep="\n")


if __name__ == "__main__":
    main()
