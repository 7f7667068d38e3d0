"""The statistical commands as a user meets them: files, bad input, seeds, kills and clusters."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug_stats import inference
from tests.plugins import studies
from tests.plugins.studies import SUBJECTS, design, load, write_study
from tests.running import refused, run

pytestmark = pytest.mark.filterwarnings("ignore::mrplug.MrplugWarning")
FIXELS = "fixelcfestats fixels fixels.txt design.txt one.txt matrix"
VECTORS = "vectorstats vectors.txt design.txt one.txt"
PARTICIPANTS = "participants2design participants.tsv"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_study("vectors")
        write_study("fixels")
    return folder


@pytest.fixture
def study(made, tmp_path):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)


def results(folder):
    return {path.name: load(path).tobytes() for path in Path(folder).iterdir()}


def table(matrix):
    return "".join(" ".join(map(str, row)) + "\n" for row in matrix)


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("design.txt", table(design()[1:]), "", "17 rows, but fixels.txt lists 18"),
        ("design.txt", table(design()[:, [0, 1, 1]]), "", "rank-deficient.* columns 2, 3 "),
        ("design.txt", table(design() * [1, 1, 0]), "", "column 3 is all zeros"),
        ("design.txt", table(design() * [1, 1, np.nan]), "", "line 1: nan is not a usable"),
        ("one.txt", "0 1", "", "2 weights, but the design has 3"),
        ("one.txt", "0 0 0", "", "not all zero"),
        ("one.txt", "0 1 0", "-column fixels_column.txt", "and 1 more"),
        ("fixels.txt", "sub-00.mif\nsub-99.mif", "", "line 2: sub-99.mif is not in fixels"),
        ("fixels.txt", "\n", "", "lists no files"),
        ("f.txt", "1 1", "-ftests f.txt", "2 entries, but there are 1"),
        ("f.txt", "2", "-ftests f.txt", "zeros and ones"),
        ("groups.txt", "1 2", "-variance groups.txt", "2 labels for 18"),
        ("groups.txt", "1 " * 17 + "2", "-variance groups.txt", "subject 18 is alone"),
        ("groups.txt", "1 " * 16 + "2 2", "-exchange_whole groups.txt", "of one size"),
        ("orders.txt", "1\n" * 18, "-permutations orders.txt", "number once"),
        ("orders.txt", "1\n2\n", "-permutations orders.txt", "of 2 subjects"),
    ],
)
def test_a_bad_file_is_named(study, name, text, options, message):
    Path(name).write_text(text)
    error = refused(f"{FIXELS} out {options}")
    assert error.startswith(name)
    assert re.search(message, error)


def test_files_of_another_template_are_refused(study):
    studies.write_matrix("other", studies.tract(300))
    assert "another template" in refused(f"{FIXELS} out".replace("matrix", "other"))
    studies.write_fixel_folder("taken", 300)
    assert "other fixels" in refused(f"{FIXELS} taken")
    studies.write_image("fixels/sub-07.mif", np.ones(300, np.float32))
    assert "sub-07.mif" in refused(f"{FIXELS} out")
    studies.write_image("fixels/sub-07.mif", np.ones(400, np.float32), fixel_index="400,0123")
    assert "sub-07.mif" in refused(f"{FIXELS} out")


def test_a_design_from_a_spreadsheet_gives_the_same_result(study):
    run(f"{VECTORS} plain_ -notest")
    rows = [f"sub-{k:02};" + ";".join(map(str, row)) for k, row in enumerate(design())]
    rows = ["subject;intercept;group;age", *(row.replace(".", ",") for row in rows), ";;;"]
    Path("design.txt").write_text("\r\n".join(rows), encoding="utf-8-sig")
    names = ["file", *(f'"{name}";checked;' for name in Path("vectors.txt").read_text().split())]
    Path("vectors.txt").write_text("\r\n".join(names), encoding="utf-16")
    run(f"{VECTORS} saved_ -notest")
    np.testing.assert_array_equal(load("saved_tvalue.csv"), load("plain_tvalue.csv"))
    Path("one.txt").write_text("Group,Age,Intercept\n1,0,0\n")
    run(f"{VECTORS} named_ -notest")
    np.testing.assert_array_equal(load("named_tvalue.csv"), load("plain_tvalue.csv"))
    rows[3], rows[4] = rows[4], rows[3]
    Path("design.txt").write_text("\n".join(rows))
    assert "line 4: this row is for sub-03.csv" in refused(f"{VECTORS} sorted_")


def test_a_missing_intercept_is_reported_unless_the_data_are_centred(study):
    assert not run(f"{VECTORS} a_ -notest").warnings
    group = design()[:, 1]
    np.savetxt("design.txt", np.c_[1 - group, design()[:, 1:]])
    assert not run(f"{VECTORS} b_ -notest").warnings
    np.savetxt("design.txt", np.c_[np.arange(SUBJECTS) % 3 - 1, design()[:, 1:]])
    assert "no intercept" in run(f"{VECTORS} c_ -notest").warnings[0]
    names = Path("vectors.txt").read_text().split()
    values = np.array([np.loadtxt(name) for name in names])
    for name, row in zip(names, values - values.mean(axis=0)):
        np.savetxt(name, row)
    assert not run(f"{VECTORS} d_ -notest").warnings


def test_either_triangle_of_a_connectome_will_do_but_not_a_directed_one():
    write_study("connectomes")
    line = "connectomestats connectomes.txt tfnbs design.txt one.txt {}_ -notest"
    run(line.format("upper"))
    one, other = load("sub-00.csv"), load("sub-01.csv")
    np.savetxt("sub-00.csv", one.T, delimiter=",")
    np.savetxt("sub-01.csv", other + np.triu(other, 1).T, delimiter=",")
    run(line.format("mixed"))
    np.testing.assert_array_equal(load("mixed_enhanced.csv"), load("upper_enhanced.csv"))
    np.savetxt("sub-01.csv", other + 2 * other.T, delimiter=",")
    np.savetxt("sub-02.csv", one[1:], delimiter=",")
    assert "sub-01.csv: row 1, column 2 differs" in refused(line.format("directed"))


def test_a_seed_repeats_a_run_on_any_threads_and_on_a_cluster(study):
    for name, options in {"a": "-nthreads 0", "b": "-nthreads 3", "c": "-workers 1"}.items():
        run(f"{FIXELS} {name} -nshuffles 200 -random_seed 4 {options}")
    assert results("a") == results("b") == results("c")
    run(f"{FIXELS} free -nshuffles 200")
    seed = mrplug.load_image("free/cfe.mif").entries["random_seed"]
    run(f"{FIXELS} again -nshuffles 200 -random_seed {seed}")
    assert results("again") == results("free") != results("a")


def test_a_stopped_run_goes_on_where_it_was(study, monkeypatch):
    line = (
        f"{FIXELS} {{}} -nshuffles 300 -nonstationarity -nshuffles_nonstationarity 64 -nthreads 0"
    )
    batches, worker = [], inference.ShuffleWork.worker

    def failing(job, ctx):
        def work(start):
            batches.append(start)
            if len(batches) == 4:
                raise mrplug.MrplugError("stopped")
            return worker(job, ctx)(start)

        return work

    monkeypatch.setattr(inference, "SAVE_SECONDS", 0)
    monkeypatch.setattr(inference.ShuffleWork, "worker", failing)
    with pytest.raises(mrplug.MrplugError, match="stopped"):
        run(line.format("out"))
    assert not Path("out").exists()
    run(line.format("out"))
    assert batches == [0, 0, 64, 128, 128, 192, 256]
    run(
        line.format("whole"),
        "-random_seed",
        mrplug.load_image("out/cfe.mif").entries["random_seed"],
    )
    assert results("out") == results("whole")
    assert not list(Path().glob(".*resume"))


def write_participants(change=lambda text: text):
    rows = [
        f"sub-{k:02}\t{['control', 'patient'][int(group)]}\t{40 + age}\t{1 + k % 3}\n"
        for k, (_, group, age) in enumerate(design())
    ]
    text = "participant_id\tgroup\tage\tsite\n" + "".join(reversed(rows))
    Path("participants.tsv").write_text(change(text))


def test_participants_give_the_same_test_in_any_order(study):
    write_participants(lambda text: text + "sub-18\tcontrol\tn/a\t1\nsub-19\tpatient\t50\t1\n")
    said = run(f"{PARTICIPANTS} group {{id}}.csv s.txt x.txt c.txt -covariates age -folder .")
    assert [text[-6:] for text in said.warnings] == ["sub-18", "sub-19"]
    assert "0 -1 0 # t2: control > patient" in Path("c.txt").read_text()
    run("vectorstats s.txt x.txt c.txt made_ -notest")
    run(f"{VECTORS} plain_ -notest")
    np.testing.assert_allclose(load("made_tvalue_t1.csv"), load("plain_tvalue.csv"))
    np.testing.assert_allclose(load("made_tvalue_t2.csv"), -load("plain_tvalue.csv"))
    assert "put both in one order" in refused("vectorstats vectors.txt x.txt c.txt wrong_")


def test_numbers_can_label_groups():
    write_participants()
    run(f"{PARTICIPANTS} site {{id}}.csv s.txt x.txt c.txt -categorical site")
    np.testing.assert_array_equal(load("x.txt")[:3], [[1, 0, 1], [1, 1, 0], [1, 0, 0]])
    np.testing.assert_array_equal(load("c.txt")[::2], [[0, 1, 0], [0, 0, 1], [0, -1, 1]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("participant_id", "name", "no column named participant_id"),
        ("age", "years", 'no column named "age"'),
        ("sub-03", "sub-04", "sub-04 is listed twice"),
        ("03\tpatient", "03\tPatient", "spelled in 2 ways"),
        ("03\tpatient\t", "03\tpatient\t>", "the age of sub-03"),
        ("patient", "control", "control for everybody"),
    ],
)
def test_a_doubtful_table_of_participants_is_refused(old, new, message):
    write_participants(lambda text: text.replace(old, new))
    assert message in refused(f"{PARTICIPANTS} group {{id}}.csv s.txt x.txt c.txt -covariates age")
