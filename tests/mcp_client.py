"""Tests `topiq mcp` through the official Python client. The argument is the binary."""

import asyncio
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from mcp import ClientSession, StdioServerParameters, stdio_client

TOPIQ = str(Path(sys.argv[1]).resolve())
DATA = Path(__file__).parent.parent / "data"
ATLANTA = "lat=33.75, lon=-84.39"
FIELDS = {"T": "tas.sz3"}


async def answer(session: ClientSession, tool: str, **arguments: Any) -> Any:
    result = await session.call_tool(tool, arguments)
    assert not result.is_error, result.content
    return result.structured_content


async def refusal(session: ClientSession, tool: str, **arguments: Any) -> str:
    result = await session.call_tool(tool, arguments)
    assert result.is_error, result.content
    return str(result.content[0].text)


async def tools_are_described_and_read_only(session: ClientSession) -> None:
    tools = (await session.list_tools()).tools
    names = {"list_fields", "describe_field", "locate", "query", "advise"}
    assert {tool.name for tool in tools} == names
    for tool in tools:
        assert tool.description and tool.annotations.read_only_hint
        arguments = tool.input_schema.get("properties", {}).values()
        assert all("description" in argument for argument in arguments)


async def an_agent_can_answer_the_atlanta_question(session: ClientSession) -> None:
    listed = (await answer(session, "list_fields"))["fields"]
    assert {entry["path"]: entry["kind"] for entry in listed} == {
        "linked.sz3": "compressed",
        "tas.nc": "original",
        "tas.sz3": "compressed",
        "tas.sz3.topiq": "metadata",
    }
    described = await answer(session, "describe_field", path="tas.sz3")
    assert described["units"] == "K" and described["shape"] == [12, 96, 192]
    cells = await answer(session, "locate", path="tas.sz3", selection=ATLANTA)
    assert cells["indices"] == "0:12,66:67,147:148"
    warming = "T[month=7] - T[month=1]"
    found = await answer(
        session, "query", expression=warming, fields=FIELDS, region=ATLANTA
    )
    assert found["interval"][0] < 17.3617 < found["interval"][1]
    assert found["warnings"] == [] and len(found["cells"]) == 2


async def it_gives_series_of_extremes(session: ClientSession) -> None:
    tools = {tool.name: tool for tool in (await session.list_tools()).tools}
    guide = tools["query"].input_schema["properties"]["expression"]["description"]
    assert "quantile(x, q)" in guide and "trend(x, AXIS)" in guide
    asked = {"expression": "max(T)", "fields": FIELDS}
    found = await answer(session, "query", **asked, region=ATLANTA, by=["month"])
    assert found["method"] == "members" and found["axes"][0]["values"][6] == 7
    assert (
        found["low"][6] - found["high"][0]
        < 17.3617
        < found["high"][6] - found["low"][0]
    )
    assert "96x192" in await refusal(session, "query", **asked, by=["lat", 2])


async def it_warns_and_advises(session: ClientSession) -> None:
    found = await answer(session, "query", expression="mean(1/(T-280))", fields=FIELDS)
    assert "near zero" in found["warnings"][0]
    advice = await answer(
        session,
        "advise",
        expression="area_mean(T)",
        fields={"T": "tas.nc:tas"},
        region_shape=[1, 16, 16],
        tolerance=0.02,
    )
    assert advice["ratio"] > 4 and advice["checked_coverage"] >= 0.997


async def errors_say_how_to_do_better(session: ClientSession) -> None:
    assert "`tas.sz3`" in await refusal(session, "describe_field", path="tas.sz")
    original = {"T": "tas.nc:tas"}
    assert "is an original" in await refusal(
        session, "query", expression="mean(T)", fields=original
    )
    for expression, hint in [
        ("maen(T)", "did you mean `mean`"),
        ("T", "wrap it in mean"),
        ("mean(T[time=1990])", "covers 2005-01"),
    ]:
        assert hint in await refusal(
            session, "query", expression=expression, fields=FIELDS
        )


async def nothing_outside_the_root_is_read(session: ClientSession) -> None:
    for path in ["../private.sz3", "link.sz3", "up/private.sz3", "linked.sz3"]:
        fields = {"T": path}
        message = await refusal(session, "query", expression="mean(T)", fields=fields)
        assert "served folder" in message
    outside = str(DATA.resolve() / "cesm1_T.npy")
    assert "outside" in await refusal(session, "describe_field", path=outside)


def prepare(folder: Path) -> Path:
    root = folder / "root"
    root.mkdir()
    shutil.copy(DATA / "tas_monthly.nc", root / "tas.nc")
    for output in [root / "tas.sz3", folder / "private.sz3"]:
        compress = ["compress", f"{root}/tas.nc:tas", "-c", "sz3", "--rel", "1e-3"]
        subprocess.run([TOPIQ, *compress, "-o", output], check=True, stdout=sys.stderr)
    shutil.copy(root / "tas.sz3", root / "linked.sz3")
    (root / "linked.sz3.topiq").symlink_to(folder / "private.sz3.topiq")
    (root / "link.sz3").symlink_to(folder / "private.sz3")
    (root / "up").symlink_to(folder)
    return root


async def main(root: Path) -> None:
    tests = [
        tools_are_described_and_read_only,
        an_agent_can_answer_the_atlanta_question,
        it_gives_series_of_extremes,
        it_warns_and_advises,
        errors_say_how_to_do_better,
        nothing_outside_the_root_is_read,
    ]
    before = sorted(root.iterdir())
    server = StdioServerParameters(command=TOPIQ, args=["mcp", "--root", str(root)])
    async with stdio_client(server) as streams, ClientSession(*streams) as session:
        await session.initialize()
        for test in tests:
            await asyncio.wait_for(test(session), timeout=300)
            print(f"test {test.__name__} ... ok")
    assert sorted(root.iterdir()) == before
    print(f"mcp: {len(tests)} passed, 0 failed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(main(prepare(Path(folder))))
