"""The check of includes fails when it should, on small trees of its own."""
import pytest

from check_includes import check

TABLE = {"common": "", "server/low": "", "server/high": "server/low", "server": "server/low/low.h"}
TREE = {
    "common/util.h": "#include <stdio.h>\n",
    "server/low/low.h": '#include "common/util.h"\n#include "generated.pb-c.h"\n',
    "server/low/private.h": '#include "server/low/low.h"\n',
    "server/high/high.h": '#include "server/low/private.h"\n',
    "server/main.c": '#include "server/low/low.h"\n',
}


@pytest.fixture
def problems(tmp_path, capsys):
    def run(files=None, rows=None):
        for name, text in (TREE | (files or {})).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        code = check(tmp_path, TABLE | (rows or {}))
        found = capsys.readouterr().out.splitlines()[:-1]
        assert code == (1 if found else 0)
        return found
    return run


def test_a_tree_that_follows_the_table_passes(problems):
    assert problems() == []


@pytest.mark.parametrize("spelt", ['"server/high/high.h"', "<server/high/high.h>",
                                   '"../high/high.h"'])
def test_an_include_upwards_fails(problems, spelt):
    assert problems({"server/low/low.c": f"\n#include {spelt}\n"}) == [
        "server/low/low.c:2: server/low/ may not include server/high/high.h"]


def test_one_allowed_header_does_not_open_its_folder(problems):
    assert problems({"server/main.c": '#include "server/low/private.h"\n'}) == [
        "server/main.c:1: server/ may not include server/low/private.h"]


def test_a_folder_without_a_row_fails(problems):
    assert problems({"server/low/new/new.c": ""}) == ["server/low/new/ has no row in the table"]


def test_a_row_that_names_an_unknown_folder_fails(problems):
    assert problems(rows={"server/low": "server/gone"}) == [
        "the row for server/low/ names server/gone/, which has no row"]


@pytest.mark.parametrize("rows", [{"server/low": "server/high"},
                                  {"server/low": "server/high/high.h"}, {"common": "server/low"}])
def test_a_cycle_in_the_table_fails(problems, rows):
    [problem] = problems(rows=rows)
    assert problem.startswith("the table has a cycle: ") and "server/low" in problem
