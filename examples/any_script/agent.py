"""An ordinary agent on OpenAI's SDK. It knows nothing of Branchline."""

import json
import sys

from openai import OpenAI

city, tone = sys.argv[1:]
client = OpenAI()
parameters = {"type": "object", "properties": {"city": {"type": "string"}}}
tools = [{"type": "function", "function": {"name": "weather", "parameters": parameters}}]


def weather(city):
    print(f"(looking up the weather in {city})")
    return f"It is snowing in {city}."


def ask(messages, **options):
    return client.chat.completions.create(model="gpt-5-mini", messages=messages, **options)


messages = [{"role": "user", "content": f"What is the weather in {city}?"}]
while (reply := ask(messages, tools=tools).choices[0].message).tool_calls:
    messages.append(reply)
    for call in reply.tool_calls:
        result = weather(**json.loads(call.function.arguments))
        messages.append({"role": "tool", "tool_call_id": call.id, "content": result})

for chunk in ask([{"role": "user", "content": f"Say it {tone}: {reply.content}"}], stream=True):
    print(chunk.choices[0].delta.content or "", end="")
print()
