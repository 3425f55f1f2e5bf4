"""Compilers, the cache of builds, and the C under the sanitizers."""

import concurrent.futures
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
from wiring import assert_close, chain

from rgblocks import blocks, errors
from rgblocks.building import cache, toolchain

SOURCE = {"one.c": "int answer(void) { return 42; }\n"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RGBLOCKS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_loaded", {})
    return tmp_path / "cache"


@pytest.fixture
def builds(monkeypatch):
    made, build = [], toolchain.Compiler.build

    def counted(self, files, main, scratch):
        made.append(main)
        return build(self, files, main, scratch)

    monkeypatch.setattr(toolchain.Compiler, "build", counted)
    return made


@pytest.fixture
def no_system_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)


def answer(files=SOURCE):
    """As a new process would get it."""
    cache._loaded.clear()
    return cache.library(files, "one.c").answer()


def ramp():
    return chain(u=blocks.Constant(2), y=blocks.Integrator()).compile()


def test_a_build_is_found_again_by_its_content(folder, builds):
    assert (answer(), answer(), len(builds)) == (42, 42, 1)
    assert answer({"one.c": SOURCE["one.c"].replace("42", "43")}) == 43
    assert [path.suffix for path in folder.iterdir()] == [".built"] * 2


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-900], lambda b: b[:999] + b"\xff\x00" + b[1001:]]
)
def test_a_damaged_entry_is_rebuilt_and_cannot_reach_what_is_loaded(folder, builds, damage):
    loaded = cache.library(SOURCE, "one.c")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (loaded.answer(), answer(), answer(), len(builds)) == (42, 42, 42, 2)


def test_an_entry_under_another_name_is_not_trusted(folder):
    answer()
    (right,) = folder.iterdir()
    answer({"one.c": SOURCE["one.c"].replace("42", "43")})
    (other,) = set(folder.iterdir()) - {right}
    other.replace(right)
    assert answer() == 42


def test_workers_that_race_leave_one_whole_entry(folder, builds):
    compiler = next(toolchain.compilers())
    cache.cache_folder()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        built = list(
            pool.map(lambda _: cache._fetch(folder, "key", compiler, SOURCE, "one.c"), range(4))
        )
    count = len(builds)
    assert cache._fetch(folder, "key", compiler, SOURCE, "one.c") in built
    assert (len(builds), [path.name for path in folder.iterdir()]) == (count, ["key.built"])


def test_the_oldest_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_ENTRIES", 3)
    cache.cache_folder()
    for age in range(3):
        (folder / f"{age}.built").touch()
        os.utime(folder / f"{age}.built", (age, age))
    answer()
    assert sorted(len(path.stem) for path in folder.iterdir()) == [1, 64]


def test_without_a_home_to_write_to_it_still_builds(folder, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("RGBLOCKS_CACHE")
    for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "file"))
    assert (cache.cache_folder(), answer()) == (None, 42)


@pytest.mark.skipif(os.name != "posix", reason="uses permission bits")
def test_a_folder_that_others_can_write_to_is_not_used(folder):
    folder.mkdir()
    folder.chmod(0o777)
    assert (answer(), list(folder.iterdir())) == (42, [])


def test_a_broken_compiler_is_passed_over(folder, monkeypatch):
    monkeypatch.setenv("CC", "false")
    assert answer() == 42


def test_without_a_compiler_auto_stays_in_python(no_system_compiler, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    model = ramp()
    monkeypatch.setattr(model._runner.simulator._costs, "build", 0.0)
    assert model.simulate(1).engine == model.sweep(1).engine == "python"
    for call in (model.simulate, model.sweep):
        with pytest.raises(errors.NativeEngineError, match=r"rgblocks\[native\]"):
            call(1, engine="native")


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="needs the extra `native`")
@pytest.mark.thorough
def test_the_ziglang_wheel_stands_in(folder, no_system_compiler):
    run = ramp().simulate(1, engine="native")
    assert run.engine == "native"
    assert_close(run["y.y"], 2 * run.t)


def test_the_c_is_strict_and_clean_under_the_sanitizers(tmp_path):
    asked = subprocess.run(["cc", "-print-file-name=libasan.so"], capture_output=True, text=True)
    if not Path(asked.stdout.strip()).is_absolute():
        pytest.skip("needs gcc's sanitizers")
    flags = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    environment = {
        **os.environ,
        "CC": f"cc {flags} -Wall -Wextra -pedantic -Werror",
        "LD_PRELOAD": asked.stdout.strip(),
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16",
        "PYTHONMALLOC": "malloc",
    }
    script = Path(__file__).with_name("sanitized_runs.py")
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["native"] * 6), done.stderr[-3000:]
