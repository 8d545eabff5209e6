import pytest

from controller_core.errors import InvalidInput
from trials.scenarios.files import MAX_FILE_BYTES, STANDARD, builtin_names, load_scenario

TEXT = """description = "Café au lait"
extends = "everyday"

[announcement]
probability = 0.5

[[faults]]
kind = "dropout"
time = 02:30:00
duration_min = 60
"""


def load(folder, content, name="mine.toml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(folder / name)


def test_every_builtin_loads_and_describes_itself():
    assert builtin_names()[:8] == STANDARD
    for name in builtin_names():
        assert load_scenario(name).name == name
        assert load_scenario(name).description.endswith(".")


@pytest.mark.parametrize(
    ("name", "teacher"), [("paper", "everyday"), ("fasting", "unannounced"), ("recovery", "resistant")]
)
def test_a_scenario_learns_on_the_days_that_it_names(name, teacher):
    assert load_scenario(name).for_learning() == load_scenario(teacher).for_learning()
    assert load_scenario(name).for_learning() != load_scenario("missed").for_learning()


def test_learning_keeps_the_scored_person_and_devices():
    learning = load_scenario("varied-fasting").for_learning()
    assert (learning.sensor.model, learning.therapy.isf_error_percent) == ("rough", 30)
    assert learning.eating.fasting_days == ()


def test_extending_merges_tables_and_replaces_lists(tmp_path):
    mine = load(tmp_path, TEXT)
    assert (mine.announcement.probability, mine.announcement.error_sd_percent) == (0.5, 20)
    assert (mine.name, len(mine.meals), mine.faults[0].time) == ("mine", 6, "02:30")
    child = load(tmp_path, 'extends = "mine.toml"\nmeals = [{time = "8:00", carbs_g = 30}]', "child.toml")
    assert (child.name, [meal.time for meal in child.meals], child.faults) == (
        "child",
        ["08:00"],
        mine.faults,
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    assert load(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("[sensitivity]\nfactr = 1", "sensitivity.factr: is not a key; did you mean factor?"),
        ('[[meals]]\ntime = "08:00"\ncarbs = 4', "meals[1].carbs: is not a key; did you mean carbs_g?"),
        ('meals = [{time = "08:00", carbs_g = 4}, {time = "09:00"}]', "meals[2].carbs_g: is required"),
        ('meals = [{time = "25:00", carbs_g = 4}]', "meals[1].time: must be a time of day"),
        ('meals = [{time = "08:00", carbs_g = "45"}]', "meals[1].carbs_g: must be a valid number"),
        ('[meals]\ntime = "08:00"', "meals: must be a list"),
        ("sensor = 3", "sensor: must be a table with keys from model"),
        ("[announcement]\nprobability = 50", "announcement.probability: must be less than or equal to 1"),
        ("[sensitivity]\nfactor = nan", "sensitivity.factor: must be a finite number"),
        ("[sensitivity]\nfactor = true", "sensitivity.factor: must be a valid number"),
        ("[sensitivity]\nfactor = 1,3", "factor = 1,3"),
        ("[sensitivity]\nfactor =", "factor ="),
        ("[therapy]\ntarget_mg_dl = 6.1", "therapy.target_mg_dl: must be greater than or equal to 80"),
        ('faults = [{kind = "spike", time = "03:00", duration_min = 5}]', "a spike fault needs size_mg_dl"),
        ('extends = "evryday"', "extends: 'evryday' is neither a file nor a built-in"),
        ('extends = "mine.toml"', "extends: leads back to itself"),
        ("learn_on = 3", "learn_on: must be the name"),
        ("format = 2", "format: must be 1"),
        ("# nothing", "is empty"),
        ('description = "Café"'.encode("cp1252"), "line 1 is not UTF-8"),
        pytest.param("#" * (MAX_FILE_BYTES + 1), "too large", id="large"),
        pytest.param("meals = " + "[" * 5000, "is not valid TOML", id="deep"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, content, expected):
    with pytest.raises(InvalidInput) as refusal:
        load(tmp_path, content)
    assert "mine.toml" in refusal.value.field
    assert expected in str(refusal.value)
