"""Runs a command with OPENAI_BASE_URL set to a pretend model, so the example needs no key."""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def reply_to(request):
    last = request["messages"][-1]
    if last["role"] == "tool":
        return {"content": last["content"]}
    if "tools" in request:
        arguments = json.dumps({"city": last["content"].split()[-1].rstrip("?")})
        function = {"name": "weather", "arguments": arguments}
        return {"tool_calls": [{"id": "call_1", "type": "function", "function": function}]}
    tone, _, text = last["content"].partition(": ")
    return {"content": text.upper() if "loudly" in tone else text}


class Model(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        message = {"role": "assistant"} | reply_to(request)
        ending = "tool_calls" if "tool_calls" in message else "stop"
        is_stream = request.get("stream")
        choice = {"index": 0, "delta" if is_stream else "message": message, "finish_reason": ending}
        body = json.dumps({"id": "1", "created": 0, "model": request["model"], "choices": [choice]})
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream" if is_stream else "application/json")
        self.end_headers()
        self.wfile.write((f"data: {body}\n\ndata: [DONE]\n\n" if is_stream else body).encode())

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Model)
threading.Thread(target=server.serve_forever, daemon=True).start()
pretend = {"OPENAI_BASE_URL": f"http://127.0.0.1:{server.server_port}/v1", "OPENAI_API_KEY": "none"}
sys.exit(subprocess.call(sys.argv[1:], env=os.environ | pretend))
