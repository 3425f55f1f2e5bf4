"""CSV files as people save them are read rightly, or refused with the cause."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wiring import assert_close, chain, run_of

import rgblocks as rg
from rgblocks import blocks

PLAIN = "time,Höhe\n0,1200.5\n0.25,-1.75\n1.5,3\n"
TIMES, VALUES = [0, 0.25, 1.5], [[1200.5], [-1.75], [3]]
ROWS = PLAIN.partition("\n")[2]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        path = tmp_path / "my data (2).CSV"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        block = blocks.Recorded.from_csv(path, *arguments, **options)
        return block.times.tolist(), block.values.tolist()

    return read


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
NAMED = {
    **{encoding: PLAIN.encode(encoding) for encoding in ENCODINGS},
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "blank rows": "\n" + PLAIN.replace("\n", "\n\n  \n,\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces after commas": PLAIN.replace(",", " , "),
    "semicolons and decimal commas": GERMAN,
    "Excel's Unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "a separator line": "sep=;\n" + GERMAN,
    "quoted decimal commas": '"time","Höhe"\n"0","1200,5"\n"0,25","-1,75"\n"1,5","3"\n',
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "thousands commas": PLAIN.replace("1200.5", '"1,200.5"'),
    "exponents": PLAIN.replace("1200.5", "+1.2005E+03"),
    "a typographic minus": PLAIN.replace("-", "\u2212"),
    "full-width characters": PLAIN.replace("1.5", "\uff11\uff0e\uff15"),
    "a title": "Flight 12, 3 May\n\n" + PLAIN,
    "a title padded by a spreadsheet": "Flight 12,\n" + PLAIN,
    "a title that starts like a unit": "US test track\n" + PLAIN,
    "a title as wide as the table": "Day 1 (dry),rig B\n" + PLAIN,
    "a setting above the names": "rate,100\n" + PLAIN,
    "a setting in ms": "Sample time (ms),250\n" + PLAIN,
    "settings in words": "Model,X200\nMode,Time\nVertical Units,m\nOperator,A\n" + PLAIN,
    "settings of every width": "Logger,7,rev,2\nDate,2024-03-01\nStart time,10:00:00\n\n" + PLAIN,
    "settings with another separator": "Rate: 4 Hz\nRange: 0 10 V\nGain\t2\t3\n" * 9 + PLAIN,
    "a date above the names": "01.03.2024\n" + GERMAN,
    "a marker above the data": "time,Höhe\n[Data]\n" + ROWS,
    "a speed's unit alone": "Time:,Höhe\n-,m/s\n" + ROWS,
    "dashes for units": "time,Höhe\n,-\n" + ROWS,
    "a unit of 1": "time,Höhe\ns,1\n" + ROWS,
    "an empty column of comments": "time,Höhe,Comment\n" + ROWS,
    "the end mark of DOS": PLAIN + "\x1a",
    "comments": "# rig 2\n" + PLAIN + "# 9,9\n",
    "names in a comment": "# Höhe,time\n1200.5,0\n-1.75,0.25\n3,1.5\n",
    "spaced names in a comment": "# Höhe time\n1200.5 0\n-1.75 0.25\n3 1.5\n",
    "letter case": PLAIN.upper(),
    "a decomposed letter": PLAIN.replace("ö", "o\u0308"),
    "units in the names": "Time (s),Höhe [m]\n" + ROWS,
    "a row of units": "time,Höhe\ns,m\n" + ROWS,
    "the time last": "Höhe,time_s\n1200.5,0\n-1.75,0.25\n3,1.5\n",
    "an index column": ",time,Höhe\n0,0,1200.5\n1,0.25,-1.75\n2,1.5,3\n",
    "numbered rows": "#,time,Höhe\n1,0,1200.5\n2,0.25,-1.75\n3,1.5,3\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "remarks": 'time,Höhe,note\n0,1200.5,"up,\nfast"\n0.25,-1.75\n1.5,3,o\0k\n',
}


@pytest.mark.parametrize("column", [None, "höhe"])
@pytest.mark.parametrize("kind", NAMED)
def test_a_form_of_the_same_table_reads_the_same(read, kind, column):
    assert read(NAMED[kind], column) == (TIMES, VALUES)


@pytest.mark.parametrize(
    "above", ["", "Flight 12\n", "# made by the logger\n", "rate,100\n", "2024-03-01\n"]
)
def test_a_table_without_names(read, above):
    assert read(above + ROWS) == (TIMES, VALUES)


def test_columns_are_picked_by_name_or_position_in_the_order_given(read):
    text = "a,clock,b\n1,0,2\n3,1,4\n"
    assert read(text, ["B", 0], time="Clock") == ([0, 1], [[2, 1], [4, 3]])
    assert read(text, time=1) == ([0, 1], [[1, 2], [3, 4]])


def test_options_settle_what_is_ambiguous(read):
    assert read("t;r\n0;1.500\n", decimal=",")[1] == [[1500]]
    assert read("t;r\n0;1.500\n", decimal=".")[1] == [[1.5]]
    assert read("t,угол\n0,1\n".encode("cp1251"), "угол", encoding="cp1251")[1] == [[1]]
    assert read("t (ms),r\n5,1\n", time=0)[0] == [5]


UNITS = {
    1: [
        "time",
        "Time (S)",
        "seconds",
        "t [sec]",
        "TimeS",
        "Elapsed",
        "times",
        "time_of_day",
        "Sample time (s)",
        "x",
        "T",
    ],
    1e-3: [
        *("time (ms)", "time_ms", "TimeMs", "timeMS", "TIMEMS", "Time_mS", "tMs", "t/ms", "ms"),
        *("millis()", "time_boot_ms", "ElapsedMilliseconds", "TimeInMillis", "time-msec"),
        *("time.ms", "Time [milli-seconds]", "time {ms}", "Time (in ms)", "ms_since_start"),
    ],
    1e-6: ["TimeUS", "timestamp_us", "t (\u00b5s)", "t (\u03bcs)", "TimeMicroSec", "GPSTimeUsec"],
    1e-9: ["time_ns", "TimestampNanos", "stamp (nanoseconds)"],
    60: ["T / min", "t_min", "TimeMin", "minutes", "Time (min.)"],
    3600: ["Zeit in h", "time_hr", "Hours", "ElapsedHours"],
}


@pytest.mark.parametrize(
    ("name", "seconds"), [(name, size) for size, names in UNITS.items() for name in names]
)
def test_a_unit_in_the_name_of_the_time_is_converted(read, name, seconds):
    text = f"{name},r\n0,1\n250,2\n"
    assert_close(read(text)[0], [0, 250 * seconds], 1e-15)
    assert read(text, time=name) == read(text)
    assert read(text, time=0)[0] == [0, 250]


@pytest.mark.parametrize("title", ["", "Flight 12\n", "Flight 12, 3 May, rig B\n"])
@pytest.mark.parametrize(
    "header",
    [
        *(f"time,v,gear\n{units}" for units in ("ms,km/h,", "ms,,", "ms", "[ms],[km/h],[-]")),
        *("time,v,gear\n\nmilliseconds,,V", "time,v,gear\n# ms,km/h,", "x,v,gear\nms,m,-"),
        "time,v,gear\nms,km/h,\nfloat,float,int",
    ],
)
def test_a_row_of_units_is_converted_and_names_no_column(read, title, header):
    assert read(f"{title}{header}\n0,5,1\n250,6,2\n", "V") == ([0, 0.25], [[5], [6]])


def test_names_and_units_may_both_be_comments(read):
    assert read("# v,time\n# m,ms\n5,0\n6,250\n", "v") == ([0, 0.25], [[5], [6]])


@pytest.mark.parametrize(
    ("names", "column"),
    [
        ("seconds,T,p", 0),
        ("T,time,p", 1),
        ("T,p,Seconds", 2),
        ("Sample,Elapsed Time (s),v", 1),
        ("Index,GPS time,v", 1),
        ("No,v,x (s)", 2),
        ("Rise time (s),time,hours", 1),
        ("t (degC),v,Zeit", 2),
        ("x,T (K),p", 0),
        ("x,T,p\ns,K,Pa", 0),
        ("n,T,x\n,K,s", 2),
    ],
)
def test_the_time_is_the_column_with_the_best_evidence(read, names, column):
    assert read(f"{names}\n0,1,2\n10,11,12\n")[0] == [column, column + 10]


def test_a_column_that_falls_is_no_rival_for_the_time(read):
    assert read("x,T,delay (s)\n0,20,1.5\n1,19,1.25\n")[0] == [0, 1]


@pytest.mark.parametrize(
    ("header", "wanted"),
    [
        ("Accel (X)", "Accel (Z)"),
        ("plant.y[0]", "plant.y[1]"),
        ("plant.y", "plant.y[1]"),
        ("Accel (X) [g]", "Accel (X) [m/s2]"),
        ("Accel (X) raw", "Accel (Z) raw"),
        ("delay_ms", "delay_s"),
        ("temp_min", "temp"),
        ("flow_l_s", "flow_l"),
        ("P (MW)", "P (mW)"),
        ("v\ns,km/h", "v (m/s)"),
        ("u\ns,V", "v"),
    ],
)
def test_a_name_does_not_find_another_bracket_or_unit(read, header, wanted):
    with pytest.raises(rg.RgblocksError, match="has no column"):
        read(f"t,{header}\n0,1\n", wanted)


@pytest.mark.parametrize(
    ("header", "wanted"),
    [
        ("Accel (X),Accel (Z)", "accel[z]"),
        ("Accel (X) [g],Accel (Z) [g]", "Accel (Z)"),
        ("y[0],y", "Y"),
        ("P (MW),P (mW)", "p (mW)"),
        ("a,delay_ms", "delay"),
        ("v,v\ns,km/h,m/s", "v (m/s)"),
    ],
)
def test_a_name_may_leave_out_or_respell_a_bracket(read, header, wanted):
    assert read(f"t,{header}\n0,1,2\n", wanted)[1] == [[2]]


REFUSED = {
    **{
        f"the cell {cell}": (PLAIN.replace("0.25", cell), "line 3, column 'time'")
        for cell in (
            "NaN",
            "inf",
            "n/a",
            "",
            "#N/A",
            "#DIV/0!",
            "#####",
            "1 s",
            "(1)",
            "1-",
            "1e999",
        )
    },
    "a spreadsheet error in the first row": ("t,r\n#REF!,1\n1,2\n", "line 2, column 't'"),
    "a column of missing values": ("t,r,q\n0,1,NaN\n1,2,NaN\n", "line 2, column 'q'"),
    "a short row": ("t,r,q\n0,1,2\n1,2\n2,3,4\n", "line 3, column 'q': no value"),
    "a long row": (PLAIN + "2,3,5\n", "line 5 has 3 fields"),
    "bare decimal commas": ("t,r\n0,1,5\n1,2,5\n", "line 1 has 2 names.*3 fields"),
    "an open quote": ('t,r,note\n0,1,ok\n1,2,"up\n2,3,ok\n', "line 3 opens a quote"),
    "points that may group thousands": ("t;r\n0;1.500\n", "line 2: 1.500.*decimal="),
    "commas that may group thousands": ('t,r\n0,"1,500"\n', "line 2: 1,500.*decimal="),
    "both decimal marks": ("t;r\n0;1,5\n1;2.5\n", "line 3, column 'r'"),
    "time that goes back": (PLAIN + "1,0\n", "line 5: the time 1 is not after"),
    **{
        f"the time as {name!r}": (f"{name}\n0,1\n10,2\n", "not seconds.*time=0")
        for name in (
            *("time (ticks),r", "TimeTicks,r", "time_m,r", "time_100ms,r", "Time (10 ms),r"),
            *("time,r\nticks,m", "time,r\n[1/100 s],[m]", "T (K),r", "T_min,T_max"),
            *("time,r\n\u043c\u0441,m", "Time*1000,r"),
            *("# time in ms\ntime,r", "Time unit: minutes\nt,r"),
        )
    },
    "a unit in a comment split by spaces": ("# Time (ms) r\n0 1\n10 2\n", "not seconds"),
    "a unit under no certain column": ("r time\nms\n0 1\n10 2\n", "not seconds"),
    "two units": ("time_ms,r\ns,m\n0,1\n", "in 's' and in 'ms'"),
    **{
        f"the time among {names}": (f"{names}\n0,1,2\n1,2,3\n", "several columns.*time=")
        for names in ("x,T,p", "Sample,T,p", "seconds,t,p", "x,Rise time,p", "time_s,time_ms,p")
    },
    **{
        f"only a counter in {names}": (f"{names}\n0,1,2\n1,2,3\n", "count the rows.*time=0")
        for names in ("Sample,a,b", "Sample No.,a,b", "index,a,b", ",a,b")
    },
    "two times": ("t,time,r\n0,0,1\n", "several columns"),
    "numbers above the names": ("1,100\n" + PLAIN, "line 2 looks like the names.*header=2"),
    "a narrower table first": ("t,r\n0,1\n1,2\nt,r,q\n0,1,2\n1,2,3\n2,3,4\n", "line 2.*header="),
    "a setting under the names": ("t,r\nGain,2\n0,1\n", "line 2, column 't'.*header="),
    "a total under the data": (PLAIN + "Total,9\n", "line 5, column 'time'.*remove it"),
    "a labelled total": ("part,t,r\na,1,1\nb,2,1\nTotal,3,2\n", "line 4 is a 'Total'"),
    "an overload": (PLAIN + "2,+9.9E+37\n", "line 5, column 'Höhe'.*overload"),
    "a repeated time": (PLAIN + "1.5,0\n", "line 5: .*one row for each time"),
    "a MAT-file": (b"MATLAB 5.0 MAT-file", "from_mat"),
    "a second table": (PLAIN + PLAIN, "line 5"),
    "names alone": ("time,r\n", "no rows"),
    "an empty file": ("", "no rows"),
    "a workbook": (b"PK\x03\x04rest", "Save it as CSV"),
    "half a character": (PLAIN.encode("utf-16")[:-1], "not utf-16 text"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_cannot_be_read_in_one_way_is_refused_with_its_cause(read, kind):
    content, message = REFUSED[kind]
    with pytest.raises(rg.RgblocksError, match=f"my data.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "speed"}, "no column 'speed'. Choose from 'time .ms.', 'r'"),
        ({"columns": 2}, "no column 2"),
        ({"columns": 0.5}, "no column 0.5"),
        ({"time": "time (s)"}, "no column 'time .s.'"),
        ({"header": 0}, "counted from 1"),
        ({"header": 9}, "no line 9"),
        ({"header": "speed"}, "no line has a cell 'speed'"),
        ({"time_unit": "ticks"}, "time_unit='ticks'"),
        ({"decimal": ";"}, "decimal=';'"),
        ({"encoding": "klingon"}, "not klingon text"),
    ],
)
def test_a_wrong_option_is_named(read, options, message):
    with pytest.raises(rg.RgblocksError, match=message):
        read("time (ms),r\n0,1\n", **{"time": 0, **options})


@pytest.mark.parametrize("header", [3, "höhe", "time"])
def test_the_header_can_be_named(read, header):
    text = "1,100\n2,200\ntime,Höhe\nms,m\nMaximum,6\n0,5\n250,6\n"
    assert read(text, "Höhe", header=header) == ([0, 0.25], [[5], [6]])


def test_a_named_header_may_be_numbers_or_far_down(read):
    assert read("0,1,2\n0,5,6\n1,7,8\n", "2", header=1) == ([0, 1], [[6], [8]])
    assert read("key,1\n" * 1500 + PLAIN, header="time") == (TIMES, VALUES)


@pytest.mark.parametrize("names", ["time,r", "time (ticks),r", "# time in ms\nt,r", "t (s),r"])
def test_a_given_unit_settles_the_time(read, names):
    assert read(f"{names}\n0,1\n250,2\n", time_unit="ms")[0] == [0, 0.25]


@pytest.mark.parametrize("cell", ["NaN", "", "high", "2024-03-01T10:00:00", "12:00:00", "3 V"])
@pytest.mark.parametrize("row", ["{},2", "2,{}"])
def test_decimal_is_advised_only_for_a_decimal_mark(read, row, cell):
    with pytest.raises(rg.RgblocksError, match="line 5") as caught:
        read(PLAIN + row.format(cell))
    assert "decimal" not in str(caught.value).partition(".CSV")[2]


@pytest.mark.parametrize(
    ("first", "last", "found"),
    [
        ("1,500", "2,5", [1.5, 2.5]),
        ("1.500", "1.002,5", [1500, 1002.5]),
        ("1", "1.002,5", [1, 1002.5]),
    ],
)
def test_the_last_row_of_a_long_file_can_settle_the_decimal_mark(read, first, last, found):
    rows = "".join(f"{i}\t1\n" for i in range(1, 2500))
    values = read(f"t\tr\n0\t{first}\n{rows}2500\t{last}\n")[1]
    assert values[0] + values[-1] == found


@pytest.mark.parametrize(
    ("last", "message"),
    [("7,1,", "the time 7"), ("2500,x,", "column 'r'"), ("2500,1,a,b", "has 4 fields")],
)
def test_a_fault_far_down_is_given_its_line(read, last, message):
    rows = "".join(f"{i},1,\n\n" for i in range(1, 2500))
    with pytest.raises(rg.RgblocksError, match=f"line 5002.*{message}"):
        read(f't,r,state\n0,1,"two\nlines"\n{rows}{last}\n')


@settings(max_examples=25)
@given(
    st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", "\t,", "\t.", " .", "|."]),
    st.lists(st.sampled_from(["Rate{}100", "Model{}A", "", "# note", "Day{}2024-03-01"])),
)
def test_any_numbers_under_any_settings_read_back_exactly(tmp_path_factory, values, marks, above):
    rows = [f"{i}{marks[0]}{value:.17e}".replace(".", marks[1]) for i, value in enumerate(values)]
    path = tmp_path_factory.getbasetemp() / "drawn.csv"
    path.write_text("\n".join([*(line.format(marks[0]) for line in [*above, "time{}r"]), *rows]))
    assert blocks.Recorded.from_csv(path).values[:, 0].tolist() == values


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(rg.RgblocksError, match="absent.csv: it cannot be read"):
        blocks.Recorded.from_csv(tmp_path / "absent.csv")
    with pytest.raises(rg.RgblocksError, match="path is None"):
        blocks.Recorded.from_csv(None)


@pytest.mark.parametrize(("hold", "area"), [(False, 0.25 + 0.35 + 0.25), (True, 0.2 + 0.5)])
def test_a_file_drives_a_run(tmp_path, hold, area):
    path = tmp_path / "r.csv"
    path.write_text("t;r\n0;0\n0,25;2\n0,35;5\n0,45;0\n")
    d = chain(r=blocks.Recorded.from_csv(str(path), hold=hold), area=blocks.Integrator())
    assert_close(run_of(d, dt=1)["area.y"][-1], area)
