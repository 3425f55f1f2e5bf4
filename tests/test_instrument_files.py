"""What oscilloscopes, LabVIEW and loggers write. The samples imitate each maker's layout."""

import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wiring import assert_close

import rgblocks as rg
from rgblocks import blocks


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8", newline="\r\n")
        block = blocks.Recorded.from_csv(tmp_path / "log.csv", *arguments, **options)
        return block.times.tolist(), block.values.tolist()

    return read


def rows(form):
    """Three samples, 1 ms apart from -1 ms, of the channels a and b."""
    samples = zip(TIMES, *zip(*VALUES, strict=True), strict=True)
    return "".join(
        form.format(n=n, t=t, a=a, b=b, ms=1e3 * t) + "\n" for n, (t, a, b) in enumerate(samples)
    )


def lvm_head(columns, mark="."):
    return (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\n"
        f"Decimal_Separator\t{mark}\nMulti_Headings\tYes\nX_Columns\t{columns}\nDate\t2024/03/01\n"
        "Time\t09:00:00\n***End_of_Header***\t\n"
    )


def lvm_segment(names="A\tB", x0="-1.0E-3", step="0.001\t0.001", time="10:00:00.5", gap="\t"):
    tags = {"Samples": 3, "Date": "2024/03/01", "Time": time, "X_Dimension": "Time", "X0": x0}
    listed = "".join(f"{tag}\t{value}{gap}{value}\t\n" for tag, value in tags.items())
    return (
        f"\t\nChannels\t2\t\t\n{listed}Delta_X\t{step}\t\n***End_of_Header***\t\t\t\n"
        f"X_Value\t{names}\tComment\n"
    )


def tektronix(settings, form):
    return "".join(map(str.format, rows(form).splitlines(keepends=True), settings))


TIMES, VALUES = [-0.001, 0, 0.001], [[0.5, 4], [1.5, 5], [-2.5, 6]]
PLAIN = rows("{t},{a},{b}")
LECROY = (
    "LECROYWR64Xi,1234,Waveform\nSegments,{},SegmentSize,3\nSegment,TrigTime,TimeSinceSegment1\n"
)
TRIGGER = "#1,01-Mar-2024 10:00:00,0      \n"
SPECIAL = "***Start_Special***\nPacket_Notes\n1\t2\t3\n***End_Special***\n"
LVM = lvm_head("One") + lvm_segment() + rows("{t}\t{a}\t{b}")
TDS = ["Record Length,3.0e+00,", "Source,B,", "Horizontal Units,s,"]
# Each with the name of its second channel.
FILES = {
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.4E},{a:+.4E},{b:+.4E}"), "2"),
    "Keysight, with empty ends": (f"x-axis,1,2\nsecond,Volt,Volt\n-2E-3,,\n{PLAIN}2E-3,,\n", "2"),
    "Keysight, with labels": ("Points,3\nx-axis,IN,OUT\nsecond,Volt,Ampere\n" + PLAIN, "out"),
    "Keysight, with no names": ("Revision:,0\nXUnits:,second\nYUnits:,V,V\nData:,\n" + PLAIN, 2),
    "LeCroy": (LECROY.format(1) + TRIGGER + "Time,Ampl,Ampl1\n" + PLAIN, "Ampl1"),
    **{
        f"LeCroy, with {mark!r}": (
            (LECROY.format(1) + TRIGGER + "Time,Ampl,Ampl1\n" + PLAIN).replace(",", mark),
            "Ampl1",
        )
        for mark in " ;\t"
    },
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.0e-03,1.0e-03\n" + rows("{n},{a},{b},"),
        "CH2",
    ),
    "Rigol, counting from 10": (
        "X,CH1,CH2,Start,Increment\nCounter,VOLT,VOLT,-1.1E-2,1E-3\n" + rows("1{n},{a},{b}"),
        "CH2",
    ),
    "Rigol, with seconds": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t},{a},{b},"), "CH2"),
    "Rigol, with t0": ("CH1V,CH2V,t0 =-1e-03, tInc = 1e-03,\n" + rows("{a},{b},,"), "CH2V"),
    "Rigol, in pairs": ("X(CH1),CH1,X(CH2),CH2\n" + rows("{t},{a},{t},{b}"), "CH2"),
    "Tektronix TDS": (
        tektronix([TDS[0], "Source,A,", ",,"], "{{0}},  {t:015.12f},  {a},,{{0}},{t},{b},"),
        4 + 6,
    ),
    "Tektronix MSO": (
        "Model,MSO4\nWaveform Type,ANALOG,ANALOG\nHorizontal Units,ms,ms\nRecord Length,3,3\n"
        "Vertical Units,V,V\n,,\nLabel,,\nTIME,CH1,CH2\n" + rows("{ms},{a},{b}"),
        "CH2",
    ),
    "Tektronix, a time each": ("TIME,CH1,,TIME,MATH1\n" + rows("{t},{a},,{t},{b}"), "MATH1"),
    "PicoScope": ("Time,Channel A,Channel B\n(ms),(V),(V)\n\n" + rows("{ms},{a},{b}"), "Channel B"),
    "LabVIEW": (LVM, "B"),
    "LabVIEW, with commas": (LVM.replace("\t", ",").replace("Tab", "Comma"), "B"),
    "LabVIEW, with comments": (LVM.replace("\t5\n", "\t5\tvalve 2\n"), "B"),
    "LabVIEW, with special blocks": (LVM.replace("X0", SPECIAL + "X0") + SPECIAL, "B"),
    "LabVIEW, with no times": (
        (lvm_head("No") + lvm_segment() + rows("\t{a}\t{b}")).replace(".", ","),
        "B",
    ),
    "LabVIEW, with a time each": (
        lvm_head("Multi")
        + lvm_segment("A\tX_Value\tB", step="0.001\t\t0.001", gap="\t\t")
        + rows("{t}\t{a}\t{t}\t{b}"),
        "B",
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_an_instruments_file_gives_its_times_and_channels(read, kind):
    text, second = FILES[kind]
    times, values = read(text)
    assert_close(times, TIMES, 1e-14)
    assert values == VALUES
    assert read(text, second) == (times, [[4], [5], [6]])


def test_a_tektronix_channel_goes_by_its_source(read):
    assert read(tektronix(TDS, "{{}},{t},{b},"), "b") == (TIMES, [[4], [5], [6]])


def test_lecroy_segments_follow_their_triggers(read):
    head = LECROY.format(2) + TRIGGER + "#2,01-Mar-2024 10:00:00,0.5\nTime,Ampl\n"
    assert_close(read(head + 2 * rows("{t},{a}"))[0], [*TIMES, 0.499, 0.5, 0.501], 1e-14)


@pytest.mark.parametrize(
    ("columns", "later", "form", "start"),
    [
        ("No", {"x0": "0.25"}, "\t{a}\t{b}", 0.25),
        ("No", {"time": "10:00:02.75"}, "\t{a}\t{b}", 2.249),
        ("One", {"x0": "0.25"}, "0.25{n}\t{a}\t{b}", 0.25),
        ("One", {"time": "10:00:02.75"}, "{t}\t{a}\t{b}", 2.249),
    ],
)
def test_labview_segments_are_joined(read, columns, later, form, start):
    first = rows("\t{a}\t{b}" if columns == "No" else "{t}\t{a}\t{b}")
    times, values = read(
        lvm_head(columns) + lvm_segment() + first + lvm_segment(**later) + rows(form)
    )
    assert_close(times, [*TIMES, start, start + 0.001, start + 0.002], 1e-14)
    assert values == 2 * VALUES


def test_channels_of_two_rates_are_read_one_at_a_time(read):
    text = lvm_head("No") + lvm_segment(x0="0", step="0.5\t2") + "\t1\t7\n\t2\t8\n\t3\t\n"
    assert read(text, "A") == ([0, 0.5, 1], [[1], [2], [3]])
    assert read(text, "B") == ([0, 2], [[7], [8]])
    with pytest.raises(rg.RgblocksError, match="not sampled at the same times.*columns="):
        read(text)


STAMPS = {
    "ISO": ("2024-02-29T23:59:59.5", "2024-03-01T00:00:01.75"),
    "ISO with a space": ("2023-12-31 23:59:59.500", "2024-01-01 00:00:01.750"),
    "UTC": ("2024-03-01T10:00:00Z", "2024-03-01T10:00:02.25+00:00"),
    "summer time": ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01.25+0200"),
    "a zone to the west": ("2024-03-01T10:00:00-03:30", "2024-03-01T13:30:02.25 UTC"),
    "a named zone": ("2024-03-01 10:00:00 CET", "2024-03-01 10:00:02.25 CET"),
    "compact ISO": ("20240301T100000Z", "20240301T100002.25Z"),
    "slashes": ("2024/02/29 23:59:59", "2024/03/01 00:00:01.25"),
    "points": ("01.02.2024 23:59:59", '"02.02.2024 00:00:01,25"'),
    "the month first": ("1/31/2024 11:59:59 PM", "2/1/2024 12:00:01.25 AM"),
    "the day first": ("31/01/24 23:59:59", "01/02/24 00:00:01.25"),
    "either first, on one day": ("01/02/2024 10:00:00", "01/02/2024 10:00:02.25"),
    "a named month": ("29-Feb-2024 23:59:59", "01-Mar-2024 00:00:01.25"),
    "ms after a colon": ("3/13/2024 10:00:00:125", "3/13/2024 10:00:02:375"),
    "a clock": ("12:00:00", " 12:00:02.25 "),
    "a clock past midnight": ("23:59:59", "00:00:01.25"),
    "minutes and seconds": ("59:57.0", "59:59.25"),
    "spans": ("0 days 00:00:00", "0 days 00:00:02.250000"),
    "Unix s": ("1709287200.001", "1709287202.251"),
    "Unix ms": ("1709287200001", "1709287202251"),
    "Unix us": ("1709287200000001", "1709287202250001"),
    "Unix ns": ("1709287200000000001", "1709287202250000001"),
}


@pytest.mark.parametrize("names", ["", "timestamp,r\n", "Logger,7\nwhen,r\n"])
@pytest.mark.parametrize("kind", STAMPS)
def test_timestamps_count_from_the_first_row(read, kind, names):
    assert read(names + "{},5\n{},6\n".format(*STAMPS[kind])) == ([0, 2.25], [[5], [6]])


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,r\n2024-02-29,23:00:00,5\n2024-03-02,23:00:00,6\n",
        "r;Uhrzeit;Datum\n5;23:00;29.02.2024\n6;23:00;02.03.2024\n",
        "2024-02-29 23:00:00 5\n2024-03-02 23:00:00 6\n",
        "r,created\n5,2024-02-29\n6,2024-03-02\n",
        "r,epoch_ms\n5,1709247600000\n6,1709420400000\n",
        "Elapsed (h),Date,r\n0,2024-02-29,5\n48,2024-03-02,6\n",
    ],
)
def test_the_date_may_be_in_any_column_or_in_two(read, text):
    assert read(text) == ([0, 2 * 86400], [[5], [6]])


def test_unix_time_keeps_its_nanoseconds_and_a_position_keeps_its_numbers(read):
    assert read("t,r\n1709287200.000000001,5\n1709287200.000000004,6\n")[0] == [0, 3e-9]
    assert read("t,r\n1709287200,5\n", time=0)[0] == [1709287200]


@settings(max_examples=25)
@given(
    st.lists(
        st.datetimes(datetime.datetime(1970, 1, 2), datetime.datetime(2100, 1, 1)),
        min_size=1,
        unique=True,
    ),
    st.integers(-12 * 60, 14 * 60),
)
def test_iso_times_agree_with_datetime(tmp_path_factory, moments, minutes):
    moments = [moment.replace(tzinfo=datetime.UTC) for moment in sorted(moments)]
    zones = [datetime.timezone(datetime.timedelta(minutes=minutes // k)) for k in (1, 2)]
    path = tmp_path_factory.getbasetemp() / "stamps.csv"
    path.write_text("".join(f"{m.astimezone(zones[i % 2])},1\n" for i, m in enumerate(moments)))
    expected = [(moment - moments[0]).total_seconds() for moment in moments]
    assert blocks.Recorded.from_csv(path).times.tolist() == pytest.approx(expected, rel=1e-15)


REFUSED = {
    "either order of day and month": (
        "t,r\n01/02/2024,1\n02/02/2024,2\n",
        "order of day and month",
    ),
    "hours or minutes": ("t,r\n10:00,1\n10:01,2\n", "line 2.*hours and minutes, or"),
    "a weekday": ("t,r\nMon Jan 1 10:00:00 2024,1\nMon Jan 1 10:00:01 2024,2\n", "unknown form"),
    "a German month": ("01 Mrz 2024 10:00:00,1\n01 Mrz 2024 10:00:01,2\n", "unknown form"),
    "no such day": ("t,r\n2023-02-28,1\n2023-02-29,2\n", "line 3.*is no date"),
    "no such hour": ("t,r\n2024-03-01 25:00:00,1\n", "line 2.*no time of day"),
    "one zone": ("t,r\n2024-03-01T10:00:00,1\n2024-03-01T11:00:00Z,2\n", "line 3.*another zone"),
    "a lost date": ("t,r\n2024-03-01 10:00:00,1\n10:00:01,2\n", "line 3.*another form"),
    "a lost time": ("t,r\n2024-03-01 10:00:00,1\n,2\n", "line 3.*not a date or a time"),
    "a clock that goes back": ("t,r\n18:00:00,1\n05:00:00,2\n", "line 3: the time 05:00:00"),
    "a spreadsheet's dates": ("Date,r\n45352.5,1\n45352.6,2\n", "time_unit="),
    "a spreadsheet's times": ("time,r\n45352.5,1\n45352.50069,2\n", "time_unit='days'"),
    "digits of a date": ("t,r\n20240301100059,1\n20240301100100,2\n", "neither Unix time"),
    "a spectrum": ("x-axis,FFT\nHertz,dB\n0,1\n1,2\n", "'Hertz', not seconds"),
    "a Tektronix spectrum": (
        tektronix([*TDS[:2], "Horizontal Units,Hz,"], "{{}},{t},{b},"),
        "'Hz'",
    ),
    "a LabVIEW spectrum": (LVM.replace("\tTime", "\tFrequency"), "'Frequency', not seconds"),
    "other channels later": (LVM + lvm_segment("A\tC") + "1\t2\t3\n", "other channels"),
    "no increment": ("X,CH1,Start,Increment\nSequence,Volt,0,\n0,1\n", "line 2: Increment"),
    "times of their own": ("time,a,time,b\n0,1,0,2\n1,1,2,2\n", "not sampled at the same times"),
    "lost triggers": (LECROY.format(2) + TRIGGER + "Time,Ampl\n0,1\n", "2 segments"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_unclear_is_refused_with_its_cause(read, kind):
    text, message = REFUSED[kind]
    with pytest.raises(rg.RgblocksError, match=f"log.csv.*{message}"):
        read(text)
