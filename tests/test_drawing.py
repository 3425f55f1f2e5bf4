"""Drawings are checked as geometry; SVG, DOT and Mermaid as text."""

import io
import itertools
import os
import random
import re
import subprocess
import sys
import xml.etree.ElementTree as ET

import matplotlib as mpl
import networkx as nx
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import (
    aircraft,
    aircraft_safe,
    aircraft_swap,
    dc_motor,
    duffing,
    multirate,
    vehicle,
)
from rgblocks.errors import SizeLimitError
from rgblocks.export.graph_text import to_dot, to_mermaid
from rgblocks.plotting.drawing import search
from rgblocks.plotting.drawing.figure import MAX_SIDE_PIXELS, diagram_figure
from rgblocks.plotting.drawing.layout import MAX_BLOCKS, diagram_scene
from rgblocks.plotting.drawing.pins import Pin, pin_sources
from rgblocks.plotting.drawing.scene import Rectangle

AWKWARD = ["<b>x</b>", "=1+1", "*/", "$x$", 'a"b', "end", "\u03b1", "{a|b}", "\\N\\", "&lt;", "#9;"]
MINUS = "\N{MINUS SIGN}"


class Ports(rg.Block):
    ins: tuple
    outs: tuple

    def __post_init__(self):
        self.inputs, self.outputs = self.ins, self.outs


def servo():
    d = rg.Diagram("servo")
    r = d.add("r", blocks.Step(1.0))
    pid = d.add("pid", blocks.PID(2.0, 0.5))
    plant = d.add("plant", blocks.StateSpace([[0, 1], [0, -1]], [0, 1], np.eye(2)))
    r - plant.y[0] >> pid >> plant
    d.constrain("load", rg.Uncertain(2.0, rel=0.1) * plant.y[0] ** 3 + pid, upper=2.0)
    return d


def parallel_pid():
    d = rg.Diagram("parallel")
    r, error = d.add("r", blocks.Constant(1.0)), d.add("error", blocks.Sum("+-"))
    total = d.add("total", blocks.Sum("+++"))
    r >> error.u1
    error >> d.add("p", blocks.Gain(2.0)) >> total.u1
    error >> d.add("i", blocks.Integrator()) >> total.u2
    error >> d.add("d", blocks.Derivative(0.01)) >> total.u3
    plant = total >> d.add("plant", blocks.TransferFunction([1], [1, 1]))
    plant >> d.add("sensor", blocks.Gain(0.5)) >> error.u2
    d.constrain("effort", total, -1, 1, unit="V")
    return d


def incomplete():
    d = rg.Diagram("incomplete")
    loop = d.add("loop", blocks.UnitDelay(0.1))
    loop >> loop
    d.add("a_name_that_goes_on_and_on_" * 3, blocks.Sum("+-+-")) >> d.add("s", blocks.Sum()).u2
    d.add("alone", blocks.SetpointPID(1.0))
    d.add("bare", Ports((), ()))
    return d


def awkward():
    d = rg.Diagram("$a$ <i>&")
    nodes = [d.add(name, Ports((name,), ("y",))) for name in AWKWARD]
    for a, b in itertools.pairwise(nodes):
        a >> b
    for name, node in zip(AWKWARD, nodes, strict=True):
        d.constrain(name, node, upper=1.0, unit=name)
    return d


def chain(length):
    d = rg.Diagram("chain")
    nodes = [d.add(f"g{i}", blocks.Gain(i)) for i in range(length)]
    for a, b in itertools.pairwise(nodes):
        a >> b
    return d


def tangle(seed, size=9):
    rng = random.Random(seed)
    d = rg.Diagram(f"tangle {seed}")
    for i in range(rng.randint(2, size)):
        ports = Ports(tuple("abcd"[: rng.randint(0, 4)]), tuple("xyz"[: rng.randint(1, 3)]))
        kinds = [ports, ports, blocks.Sum("+-"), blocks.Sum("+-+"), blocks.Integrator()]
        d.add(f"n{i}" + "_" * rng.choice([0, 0, 15]), rng.choice(kinds))
    outputs = [d[name][port] for name, block in d.blocks.items() for port in block.outputs]
    for name, block in d.blocks.items():
        for port in block.inputs:
            source = rng.choice(outputs)
            if rng.random() < 0.9:
                (source[0] if rng.random() < 0.1 else source) >> d[name][port]
    for i in range(rng.randint(0, 4)):
        d.constrain(f"limit {i}", rng.choice(outputs) * rng.choice(outputs), upper=1.0)
    return d


READY = {
    "aircraft": aircraft.build,
    "ideal": lambda: aircraft.build(estimator="ideal"),
    "ungoverned": lambda: aircraft.build(governor=False),
    "safe": aircraft_safe.build,
    **{name: lambda name=name: aircraft_swap.build(name) for name in aircraft_swap.CONTROLLERS},
    **{m.__name__.rpartition(".")[2]: m.build for m in (dc_motor, duffing, multirate, vehicle)},
}
OTHERS = {
    "subsystem": lambda: duffing.build().block("plant").diagram,
    "empty": rg.Diagram,
    **{build.__name__: build for build in (servo, parallel_pid, incomplete, awkward)},
}


def overlap(a, b):
    a = a.grown(-1e-6)
    return a.left < b.right and b.left < a.right and a.top < b.bottom and b.top < a.bottom


def box_of(segment):
    (left, right), (top, bottom) = map(sorted, zip(segment.start, segment.end, strict=True))
    return Rectangle(left, top, right, bottom)


def touch(a, b):
    return overlap(box_of(a).grown(0.01), box_of(b))


def lies_on(point, segment):
    return overlap(Rectangle(*point, *point).grown(0.01), box_of(segment))


def outlines(scene):
    return {shape.block: shape.box for shape in scene.shapes if shape.block}


def crossings(scene):
    pairs = itertools.combinations(scene.segments, 2)
    return [(a, b) for a, b in pairs if a.signal != b.signal and touch(a, b)]


def check_nothing_overlaps(scene):
    bodies = list(outlines(scene).values())
    words = [label.box for label in scene.labels]
    heads = [
        Rectangle(*tip.moved(-4 * dx, -4 * dy) * 2).grown(2.8) for tip, (dx, dy) in scene.arrows
    ]
    for boxes in (bodies, words + heads):
        assert not any(itertools.starmap(overlap, itertools.combinations(boxes, 2)))
    for word, body in itertools.product(words, bodies):
        inside = body.left < word.left < word.right < body.right
        assert not overlap(word, body) or (
            inside and body.top < word.top < word.bottom < body.bottom
        )
    for segment in scene.segments:
        assert segment.start.x == segment.end.x or segment.start.y == segment.end.y
        assert not any(overlap(box, box_of(segment)) for box in bodies + words)
    for a, b in crossings(scene):
        # Two signals may only cross in mid-stretch, which also rules out running together.
        assert not any(lies_on(at, b) for at in a[1:])
        assert not any(lies_on(at, a) for at in b[1:])


def check_wires_join_their_pins(diagram, scene):
    sources = pin_sources(diagram)
    assert len(sources) == len(scene.arrows) == len(diagram.wires)
    for signal in set(sources.values()):
        wire = [segment for segment in scene.segments if segment.signal == signal]
        joined = nx.Graph((a, b) for a in wire for b in wire if touch(a, b))
        assert nx.is_connected(joined)
        reached = {pin for pin, at in scene.pins.items() if any(lies_on(at, s) for s in wire)}
        assert reached == {signal, *(pin for pin in sources if sources[pin] == signal)}
        has_dot = any(lies_on(dot, segment) for dot in scene.dots for segment in wire)
        assert has_dot == (len(reached) > 2)


def texts(diagram):
    return [label.text for label in diagram_scene(diagram).labels]


def svg_texts(diagram):
    file = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        diagram_figure(diagram).savefig(file, format="svg")
    return [e.text for e in ET.fromstring(file.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("name", [*READY, *OTHERS])
def test_drawings_are_clean(name):
    diagram = (READY | OTHERS)[name]()
    scene = diagram_scene(diagram)
    assert outlines(scene).keys() == diagram.blocks.keys()
    check_nothing_overlaps(scene)
    check_wires_join_their_pins(diagram, scene)
    assert len(crossings(scene)) <= 2


@pytest.mark.parametrize("seed", range(60))
def test_random_drawings_are_clean(seed, monkeypatch):
    # Any ordering must be clean, so the search can be cut short.
    monkeypatch.setattr(search, "_EFFORT", 1500)
    diagram = tangle(seed)
    scene = diagram_scene(diagram)
    check_nothing_overlaps(scene)
    check_wires_join_their_pins(diagram, scene)


def test_wires_that_swap_rows_stay_apart(monkeypatch):
    monkeypatch.setattr(search, "_EFFORT", 0)
    d = rg.Diagram()
    a, b = d.add("a", Ports((), tuple("xyz"))), d.add("b", Ports(tuple("xyz"), ()))
    for source, target in ("xx", "yz", "zy"):
        a[source] >> b[target]
    scene = diagram_scene(d)
    check_nothing_overlaps(scene)
    check_wires_join_their_pins(d, scene)


def test_main_path_is_one_line_with_feedback_underneath():
    scene = diagram_scene(aircraft.build())
    ports = [("r", "y"), ("gov", "v"), ("hold", "y"), ("ctrl", "u")]
    path = [scene.pins[Pin(block, True, port)] for block, port in ports]
    path.append(scene.pins[Pin("plant", False, "u")])
    assert path == sorted(path)
    assert len({at.y for at in path}) == 1
    boxes = outlines(scene)
    assert boxes["est"].top > boxes["ctrl"].bottom
    assert scene.pins[Pin("est", True, "estimate")].x == boxes["est"].left
    assert all(box_of(segment).top > boxes["plant"].top for segment in scene.segments)


def test_captions():
    assert {
        "outer",
        "SetpointPID",
        "kp = 8",
        "dt = 20 ms, offset 5 ms",
        "dt inherited",
        "-4 rad/s ≤ speed.y ≤ 4 rad/s",
    } <= set(texts(multirate.build()))
    assert "l0, l1, l3 uncertain" in texts(aircraft.build())
    assert {"u[0]", "u[1]", "y[1]"} <= set(texts(dc_motor.build()))
    assert "plant.y[0] ** 2 + plant.y[1] ** 2 ≥ 2.25 m²" in texts(vehicle.build())


def test_a_constraint_is_marked_on_each_block_that_it_reads():
    scene = diagram_scene(dc_motor.build())
    marks = [label.at for label in scene.labels if label.text == "power"]
    marked = {
        name
        for name, box in outlines(scene).items()
        if any(box.left < x < box.right and 0 < box.top - y < 30 for x, y in marks)
    }
    assert marked == {"ctrl", "motor"}


def test_constraints_inside_a_subsystem_are_listed():
    d = rg.Diagram()
    d.add("inner", multirate.build())
    assert texts(d).count("inner.travel") == 2
    assert "-2.5 rad ≤ inner.angle.y ≤ 2.5 rad" in texts(d)


def test_signed_sums_become_junctions():
    scene = diagram_scene(servo())
    signs = {label.text: label.at for label in scene.labels}
    assert {"Σ", "y[0]", "≈2 * plant.y[0] ** 3 + pid.y ≤ 2"} <= signs.keys()
    assert signs[MINUS].y > signs["Σ"].y > signs["+"].y

    d = chain(2)
    -(d["g0"] - d["g1"]) >> d.add("sum", blocks.Gain(1))
    d["g0"] * d["g1"] - d["g0"] >> d.add("other", blocks.Gain(1))
    assert "u1 * u2 - u1" in texts(d)
    assert {"y → u1 (-)", "y → u2 (+)"} <= set(re.findall(r'"(.*)"', to_mermaid(d)))


def test_painted_text_stays_in_the_room_kept_for_it():
    diagram = aircraft_safe.build()
    figure = diagram_figure(diagram)
    renderer = FigureCanvasAgg(figure).get_renderer()
    for text, label in zip(figure.findobj(Text), diagram_scene(diagram).labels, strict=True):
        ink = text.get_window_extent(renderer).transformed(text.get_transform().inverted())
        room = label.box.grown(0.5)
        assert room.left <= ink.xmin <= ink.xmax <= room.right
        assert room.top <= ink.ymin <= ink.ymax <= room.bottom


def test_svg_keeps_names_literal():
    diagram = awkward()
    diagram.add("bell\a\n", blocks.Gain(1))
    with mpl.rc_context({"text.usetex": True}):
        found = svg_texts(diagram)
    assert {diagram.name, "bell\\x07\\n"} <= set(found)
    for name in AWKWARD:
        assert found.count(name) == 4  # block, port, mark and legend


def test_a_long_chain_saves_as_png():
    file = io.BytesIO()
    diagram_figure(chain(100)).savefig(file, format="png")
    width = int.from_bytes(file.getvalue()[16:20])
    assert 10_000 < width <= MAX_SIDE_PIXELS
    longest = diagram_figure(chain(MAX_BLOCKS))
    assert longest.get_figwidth() * longest.dpi == pytest.approx(MAX_SIDE_PIXELS)


def test_too_many_blocks_are_refused():
    with pytest.raises(SizeLimitError, match=f"{MAX_BLOCKS + 1} blocks.*subsystems"):
        diagram_figure(chain(MAX_BLOCKS + 1))


@pytest.mark.thorough
def test_another_process_draws_the_same():
    script = "from test_drawing import *; print(ascii(diagram_scene(tangle(5))))"
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    environment = {**os.environ, "PYTHONHASHSEED": "1", "PYTHONPATH": path}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == ascii(diagram_scene(tangle(5)))


def test_dot_has_ports_clocks_and_constraints():
    dot = to_dot(dc_motor.build())
    assert r"{{<i0> u}|{hold\nZeroOrderHold\ndt = 5 ms}|{<o0> y}}" in dot
    assert r"{{<i0> u[0]|<i1> u[1]}|{motor\nStateSpace}|{<o0> y[1]}}" in dot
    assert "b4:o0:e -> b5:i1:w;" in dot
    assert r"power\n-60 W ≤ ctrl.u * motor.y[0] ≤ 60 W" in dot
    assert re.findall(r"(\w+) -> c2", dot) == ["b3", "b5"]


def test_dot_keeps_names_literal():
    records = re.findall(r'b\d+ \[label="((?:[^"\\]|\\.)*)", fillcolor', to_dot(awkward()))
    for name, record in zip(AWKWARD, records, strict=True):
        field = r"((?:[^\\{}|<>]|\\[^n])*)"
        found = re.match(r"{{<i0> " + field + r"}\|{" + field + r"\\nPorts", record)
        for text in found.groups():
            assert re.sub(r"\\(.)", r"\1", text) == name.replace("&", "&amp;")


def test_mermaid_has_ports_clocks_and_constraints():
    lines = [line.strip() for line in to_mermaid(duffing.build()).splitlines()]
    assert lines[0] == "flowchart LR"
    assert 'b2["hold<br>ZeroOrderHold<br>dt = 50 ms"]:::sampled' in lines
    assert 'b6[["plant<br>Subsystem<br>3 blocks"]]:::subsystem' in lines
    assert 'b6 -->|"state[0] → u"| b4' in lines
    assert 'c1{{"force<br>#45;4.5 N ≤ total.y ≤ 4.5 N"}}:::limit' in lines
    assert "b5 -.- c1" in lines


def test_mermaid_keeps_names_literal():
    labels = re.findall(r'b\d+\["(.*?)<br>', to_mermaid(awkward()))
    assert not set('<>"$*&|\\') & set("".join(labels))
    decoded = [re.sub(r"#(\d+);", lambda code: chr(int(code[1])), label) for label in labels]
    assert decoded == AWKWARD


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("direction TB", "direction#32;TB"),
        ("$$x", "#36;<span></span>#36;x"),
        ("\\n", "#92;<span></span>n"),
        ("_a_b_", "#95;a_b#95;"),
    ],
)
def test_mermaid_reads_no_commands_in_names(name, label):
    d = rg.Diagram()
    d.add(name, blocks.Integrator())
    assert f'b0["{label}<br>Integrator"]' in to_mermaid(d)
