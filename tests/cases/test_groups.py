import pytest

from seirjax.cases import read_groups, read_populations
from seirjax.errors import InputError

NORTH, SOUTH = [1, 4, 9], [10, 20, 35]
BOTH = [11, 24, 44]


def long(groups, header="region,cumulative"):
    rows = (f"2020-03-0{day + 1},{name},{counts[day]}\n" for day in range(3) for name, counts in groups.items())
    return f"date,{header}\n" + "".join(rows)


WIDE = "Province,Country,Lat,3/13/20,3/14/20,3/15/20\n,France,46.2,10,20,35\nCorse,France,42,1,4,9\n,Italy,43,5,5,6\n"
BY_COLUMN = "date,North,New South,Total\n2020-03-01,1,10,11\n2020-03-02,4,20,24\n2020-03-03,9,35,44\n"


def last_column(cases):
    return cases.iloc[:, -1].tolist()


def test_rows_that_share_a_date_name_their_column_and_both_remedies(read):
    with pytest.raises(InputError, match=r'2 rows share .* "region".*--where region=North.*--sum'):
        read(long({"1,North": NORTH, "2,South": SOUTH}, "code,region,cumulative"))


def test_regions_that_never_share_a_date_are_not_joined_either(read):
    with pytest.raises(InputError, match="--where region=A"):
        read("date,region,total\n2020-03-01,A,1\n2020-03-02,B,50\n2020-03-03,A,2\n2020-03-04,B,60\n")


@pytest.mark.parametrize(
    ("label", "where"),
    [("Liège", {"REGION ": "liege"}), ("NA", {"region": "NA"}), ("", {"region": ""}), ("04", {"region": 4})],
)
def test_where_picks_a_group(read, label, where):
    assert last_column(read(long({label: NORTH, "South": SOUTH}), where=where)) == NORTH


@pytest.mark.parametrize(("where", "hint"), [({"region": "Nroth"}, '"North"'), ({"regoin": "North"}, '"region"')])
def test_a_mistyped_choice_gets_the_nearest(read, where, hint):
    with pytest.raises(InputError, match=f"Did you mean {hint}"):
        read(long({"North": NORTH, "South": SOUTH}), where=where)


def test_summed_totals_carry_each_group_over_its_gaps(read):
    cases = read(long({"North": [1, "", 9], "South": [10, 20, ""]}), sum=True)
    assert last_column(cases) == [11, 21, 29]
    assert [notice.code for notice in cases.attrs["warnings"]] == ["groups_stop"]


def test_a_sum_of_new_cases_with_an_empty_cell_is_flagged(read):
    cases = read(long({"North": [1, "", 9], "South": SOUTH}, "region,new"), sum=True)
    assert [notice.code for notice in cases.attrs["warnings"]] == ["partial_sums"]


@pytest.mark.parametrize(
    "text",
    [
        *(long({"North": NORTH, total: BOTH, "South": SOUTH}) for total in ("Total", "World", "Gesamt", "All", "")),
        long({"1": NORTH, "0": BOTH, "2": SOUTH}, "cl,cumulative"),
        long({"N,North": NORTH, "S,South": SOUTH, "WRL,World": BOTH}, "iso,location,cumulative"),
        long({"A": NORTH, "B": [3, 6, 9], "C": [3, 6, 9], "D": [4, 8, 17], "Austria": BOTH}),
        long({"N,Total": NORTH, "S,F": [4, 9, 15], "S,M": [6, 11, 20], "S,Total": SOUTH}, "region,sex,cumulative"),
        long(
            {"N,F": NORTH, "N,All": NORTH, "S,F": SOUTH, "S,All": SOUTH, "All,F": BOTH, "All,All": BOTH},
            "region,sex,total",
        ),
        BY_COLUMN,
        BY_COLUMN.replace("North,New South,Total", "Cases_North,Cases_South,Total cases"),
        "region,2020-03-01,2020-03-02,2020-03-03,Total\nN,1,4,9,14\nS,10,20,35,65\nTotal,11,24,44,79\n",
    ],
)
def test_a_total_is_never_added_to_its_parts(read, text):
    assert last_column(read(text, sum=True, kind="cumulative")) == BOTH


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long({"cases": SOUTH, "deaths": NORTH}, "indicator,cumulative"), "different things.*indicator=cases"),
        (long({"Ministry": SOUTH, "Agency": SOUTH}, "source,cumulative"), "the same cases"),
        (long({"North": NORTH, "South": SOUTH, "Europe": BOTH, "World": BOTH}), "region=World"),
        (long({"country,X": BOTH, "region,N": NORTH}, "level,name,cumulative"), "parts of one another"),
        ("date,cumulative\n2020-03-01,1\n2020-03-01,2\n", "lines 2 and 3"),
    ],
)
def test_sums_that_would_count_people_twice_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, sum=True)


def test_repeated_new_cases_are_added_only_on_request(read):
    text = "date,new\n2020-03-01,2\n2020-03-01,2\n2020-03-02,1\n"
    with pytest.raises(InputError, match=r"lines 2 and 3.*--sum"):
        read(text)
    assert last_column(read(text, sum=True)) == [4, 5]


def test_the_latest_total_of_a_day_stands(read):
    assert last_column(read("date,total\n2020-03-01 6:00 PM,5\n2020-03-01 9:00 AM,3\n2020-03-02 9:00 AM,8\n")) == [5, 8]


def test_cases_without_a_date_are_counted_in_a_warning(read):
    (notice,) = read("date,new\n2020-03-01,2\n2020-03-02,1\nNA,7\nunknown,3\nTotal,13\n").attrs["warnings"]
    assert "2 of the rows, with 10 cases" in notice.message


@pytest.mark.parametrize("dates", ["3/13/20,3/14/20,3/15/20", "X3.13.20,X3.14.20,X3.15.20", "43903,43904,43905"])
def test_a_column_for_each_date(totals, dates):
    text = WIDE.replace("3/13/20,3/14/20,3/15/20", dates)
    found = totals(text, where={"Country": "France"}, sum=True, kind="cumulative")
    assert found == {"2020-03-13": 11, "2020-03-14": 24, "2020-03-15": 44}


def test_groups_of_a_wide_file_can_keep_to_the_mainland(write):
    groups = read_groups(write(WIDE), "country", where={"Province": ""}, kind="cumulative")
    assert {name: last_column(cases) for name, cases in groups.items()} == {"France": SOUTH, "Italy": [5, 5, 6]}


def test_a_bad_group_stops_no_other(write):
    text = long({"North,100": NORTH, "South,900": [10, "many", 35], "World,1000": BOTH}, "region,population,cumulative")
    north, south, world = read_groups(write(text), "region").values()
    assert (last_column(north), north.attrs["population"], north.attrs["is_total"]) == (NORTH, 100, False)
    assert isinstance(south, InputError)
    assert '"South": line 6' in str(south)
    assert world.attrs["is_total"]


def test_each_column_is_a_group_where_regions_are_columns(write):
    groups = read_groups(write(BY_COLUMN), "region", kind="cumulative")
    assert {name: last_column(cases) for name, cases in groups.items()} == {
        "North": NORTH,
        "New South": SOUTH,
        "Total": BOTH,
    }


def test_a_small_group_takes_its_kind_from_the_whole_file(write):
    text = long({"Rising": NORTH, "A": [9, 2, 1], "B": [30, 12, 20], "C": [5, 1, 7]}, "region,cases")
    assert read_groups(write(text), "region")["Rising"]["new"].tolist() == NORTH


def test_populations_are_read_with_the_same_tolerance(write):
    path = write("Einwohner 2020\n\nLand;Einwohner\nThüringen;2.133.378\nBremen;681.202\n".encode("cp1252"))
    assert read_populations(path) == {"Thüringen": 2_133_378, "Bremen": 681_202}


def test_a_name_belongs_to_the_broadest_row_that_has_it(write):
    rows = ["1,,,Georgia,4", "2,,,US,330", "3,,Georgia,US,10", "4,Polk,Georgia,US,1", "5,Polk,Iowa,US,2"]
    found = read_populations(write("\n".join(["UID,County,State,Country,Population", *rows])))
    assert (found["Georgia"], found["US"], "Polk" in found) == (4, 330, False)


def test_two_columns_of_populations_are_not_guessed_between(write):
    with pytest.raises(InputError, match='"pop 2010", "pop 2020"'):
        read_populations(write("name,pop 2010,pop 2020\nA,10,20\nB,30,45\n"))
