"""What test_sweeps.py serves: a model whose style decides which questions it gets right."""

import branchline

app = branchline.App()


@app.task
async def look_up(n: int) -> str:
    branchline.current_call().report_usage("gpt-4o", 4000, 0)
    return f"notes on {n}"


@app.task
async def reply(n: int, notes: str, style: str) -> str:
    branchline.current_call().report_usage("gpt-4o", 4000 if style == "careful" else 400, 0)
    if (style, n) == ("terse", 5):
        raise branchline.PermanentError("The reply was cut off.")
    is_right = {"plain": n % 2 == 0, "careful": n != 2, "terse": n % 2 == 0 or n == 3}[style]
    return f"<b>{'Right' if is_right else 'Wrong'}</b> about {n}, in a {style} way"


@app.workflow
async def answer(n: int, style: str = "plain") -> str:
    return await reply(n, await look_up(n), style)


@app.task
async def is_right(result: str) -> dict[str, bool | str]:
    return {"score": "Right" in result, "note": f"It said {result[3:8]}."}
