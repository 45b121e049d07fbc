"""Routes on OpenDRIVE and Lanelet2 maps, against geometry in closed form."""

import math

import numpy as np
import pytest
from scipy.special import fresnel

from riap_control import InputError
from riap_control.sim.roads import load_road

pytestmark = pytest.mark.filterwarnings("ignore:.*longest way straight on")
QUARTER = 10 * math.pi  # of a circle of 20 m radius


def lane(key, kind="driving", width='a="4"', more=""):
    return f'<lane id="{key}" type="{kind}"><width sOffset="0" {width}/>{more}</lane>'


def road(name, shape="<line/>", length=100, at=(0, 0, 0), right=None, more="", rule="RHT"):
    x, y, heading = at
    return (
        f'<road id="{name}" rule="{rule}">{more}<planView><geometry s="0" x="{x}" y="{y}" '
        f'hdg="{heading}" length="{length}">{shape}</geometry></planView><lanes><laneSection s="0">'
        f"<left>{lane(1)}</left><right>{right or lane(-1)}</right></laneSection></lanes></road>"
    )


def onward(name):
    return f'<link><successor elementType="road" elementId="{name}" contactPoint="start"/></link>'


def limit(start, speed):
    return f'<type s="{start}"><speed max="{speed}" unit="km/h"/></type>'


JUNCTION = "".join([
    road("in", more=limit(0, 72) + limit(60, 36)),
    road("ahead", length=40, at=(100, 0, 0)),
    road("turn", '<arc curvature="0.05"/>', QUARTER, (100, 0, 0), more=onward("north")),
    road("north", at=(120, 20, math.pi / 2), more=limit(0, 54)),
    '<junction id="j">',
    *(f'<connection incomingRoad="in" connectingRoad="{name}" contactPoint="start">'
      '<laneLink from="-1" to="-1"/></connection>' for name in ("turn", "ahead")),
    "</junction>",
])  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def load(root, body, options=""):
        (tmp_path / "map").write_text(f'<?xml version="1.0"?><{root}>{body}</{root}>')
        return load_road(f"{tmp_path / 'map'}{options}")

    return load


def test_a_route_turns_at_a_junction_with_its_edges_and_limits(read):
    found = read("OpenDRIVE", JUNCTION, ":from=10,-2,to=122,70")
    x, y = found.centre.T
    assert found.centre[[0, -1]] == pytest.approx(np.array([[10, -2], [122, 70]]))
    turning = (x > 100) & (y < 20)
    assert np.hypot(x - 100, y - 20)[turning] == pytest.approx(22, abs=0.002)
    assert (np.array(found.widths) <= 2 + 1e-9).all() and np.min(found.widths) > 1.99
    # The junction states no limit, so the one before it goes on.
    expected = np.select([x < 60 - 1e-6, y < 20 - 1e-6], [20, 10], 15)
    assert found.speeds == pytest.approx(expected)


def test_without_a_goal_the_route_goes_straight_on(read):
    assert read("OpenDRIVE", JUNCTION, ":from=10,-2").centre[-1] == pytest.approx([140, -2])


@pytest.mark.parametrize(("rule", "end"), [("RHT", 0), ("LHT", 100)])
def test_the_side_of_the_road_gives_the_direction(read, rule, end):
    found = read("OpenDRIVE", road("a", rule=rule), ":from=50,2")
    assert found.centre[-1] == pytest.approx([end, 2])
    assert found.left[0, 1] == pytest.approx(4 if end else 0)


def test_a_spiral_ends_where_fresnels_integrals_say(read):
    found = read("OpenDRIVE", road("a", '<spiral curvStart="0" curvEnd="0.02"/>'), ":from=0,-2")
    scale = math.sqrt(math.pi * 100 / 0.02)
    sine, cosine = fresnel(100 / scale)
    end = scale * complex(cosine, sine) - 2j * np.exp(1j)
    assert found.centre[-1] == pytest.approx([end.real, end.imag], abs=1e-3)


@pytest.mark.parametrize(
    "shape",
    [
        '<poly3 a="0" b="0" c="0.002" d="0"/>',
        '<paramPoly3 aU="0" bU="100" cU="0" dU="0" aV="0" bV="0" cV="20" dV="0"/>',
    ],
)
def test_cubics_follow_their_parabola(read, shape):
    length = (0.4 * math.hypot(1, 0.4) + math.asinh(0.4)) / 0.008
    x, y = read("OpenDRIVE", road("a", shape, length), ":from=0,-2").left.T
    assert y == pytest.approx(0.002 * x**2, abs=0.003) and x[-1] == pytest.approx(100, abs=0.05)


def test_lanes_lie_side_by_side_and_may_widen(read):
    outer = lane(-2, width='a="3" b="0.01"', more='<speed sOffset="0" max="25" unit="mph"/>')
    found = read("OpenDRIVE", road("a", right=lane(-1, "shoulder") + outer), ":from=0,-5.5")
    x, y = found.centre.T
    assert y == pytest.approx(-5.5 - 0.005 * x) and found.speeds == pytest.approx(11.176)


def test_the_same_point_twice_is_a_lap(read):
    ring = road("a", '<arc curvature="0.05"/>', 4 * QUARTER, more=onward("a"))
    found = read("OpenDRIVE", ring, ":from=22,20,to=22,20").centre
    assert (found[0] == found[-1]).all() and found[0] == pytest.approx([22, 20], abs=0.05)
    assert np.hypot(*np.diff(found, axis=0).T).sum() == pytest.approx(math.tau * 22, rel=1e-3)


def lanelets(bounds, local=True):
    """`bounds` has each lanelet's left points, right points and tags."""
    nodes, parts = {}, []
    for key, (*sides, tags) in enumerate(bounds):
        members = ""
        for role, side in zip(("left", "right"), sides, strict=True):
            refs = "".join(f'<nd ref="{nodes.setdefault(point, len(nodes))}"/>' for point in side)
            parts.append(f'<way id="{role}{key}">{refs}</way>')
            members += f'<member type="way" role="{role}" ref="{role}{key}"/>'
        marks = "".join(f'<tag k="{k}" v="{v}"/>' for k, v in {"type": "lanelet", **tags}.items())
        parts.append(f'<relation id="{key}">{members}{marks}</relation>')
    for (x, y), key in nodes.items():
        own = f'<tag k="local_x" v="{x + 500}"/><tag k="local_y" v="{y}"/>' * local
        # Metres in a degree at the equator.
        parts.append(f'<node id="{key}" lat="{y / 110574.3}" lon="{x / 111319.5}">{own}</node>')
    return "".join(parts)


STREET = [
    ([(0, 3), (50, 3)], [(50, 0), (20, 0), (0, 0)], {"speed_limit": "36"}),
    ([(90, 3), (50, 3)], [(90, 0), (50, 0)], {"speed_limit": "10 mph", "one_way": "no"}),
    ([(90, 3), (99, 3)], [(90, 0), (99, 0)], {"subtype": "crosswalk"}),
]


def test_lanelets_join_whichever_way_their_bounds_were_drawn(read):
    found = read("osm", lanelets(STREET))
    assert found.centre[[0, -1]] == pytest.approx(np.array([[500, 1.5], [590, 1.5]]))
    assert found.left[:, 1] == pytest.approx(3) and found.right[:, 1] == pytest.approx(0, abs=1e-6)
    x = found.centre[:, 0]
    assert found.speeds[x < 549] == pytest.approx(10)
    assert found.speeds[x > 549.9] == pytest.approx(4.4704)


def test_a_two_way_lanelet_is_driven_back(read):
    found = read("osm", lanelets(STREET), ":from=585,1,to=555,1")
    assert found.centre[[0, -1], 0] == pytest.approx([585, 555])


def test_a_map_in_degrees_is_projected_and_takes_a_route_in_either_unit(read):
    for route in ("from=10,1,to=80,1", f"from=0,{10 / 111319.5},to=0,{80 / 111319.5}"):
        found = read("osm", lanelets(STREET, local=False), f":origin=0,0,{route}")
        assert found.centre[[0, -1]] == pytest.approx(np.array([[10, 1.5], [80, 1.5]]), abs=0.01)


def test_a_corner_of_a_bound_is_not_cut(read):
    pinched = [([(0, 4), (20, 4), (20.3, 3), (20.6, 4), (40, 4)], [(0, 0), (40, 0)], {})]
    found = read("osm", lanelets(pinched))
    assert np.interp(520.3, *found.left.T) <= 3.01 and found.left[0, 1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("root", "body", "options", "cause"),
    [
        ("OpenDRIVE", JUNCTION, ":from=122,70,to=10,-2", "no route leads from 122,70"),
        ("OpenDRIVE", JUNCTION, ":from=0,-500", "496 m from the nearest lane; the lanes span x"),
        ("OpenDRIVE", JUNCTION, ":to=0,0", "needs from as well"),
        ("OpenDRIVE", JUNCTION, ":from=here", "from must be two numbers"),
        ("OpenDRIVE", "", "", "no driving lanes"),
        ("OpenDRIVE", road("a", "<bezier/>"), "", "road a: has a geometry that is no line"),
        ("OpenDRIVE", road("a", length="nan"), "", "road a: length of <geometry> is 'nan'"),
        ("OpenDRIVE", road("a", length=1e8), "", "limit of 5,000,000 points"),
        ("osm", '<node id="1" lat="0" lon="0"/>', "", "plain OpenStreetMap"),
        ("osm", lanelets(STREET).replace('node id="1"', 'node id="x"'), "", "lanelet 0: needs"),
    ],
    ids=range(10),
)
def test_a_bad_map_or_route_names_its_cause(read, root, body, options, cause):
    with pytest.raises(InputError, match=cause):
        read(root, body, options)
