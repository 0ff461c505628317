// Calls all four APIs with the Node SDKs, plain and through their stream helpers.
// Prints what it got, as JSON.

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";

const openai = new OpenAI();
const anthropic = new Anthropic();

const chat = { model: "m", messages: [{ role: "user", content: "Hi" }] };
const message = { ...chat, max_tokens: 9 };
const response = { model: "m", input: "Hi" };
const counted = { ...chat, stream_options: { include_usage: true } };

async function streamed(helper, event, final) {
  let text = "";
  helper.on(event, (piece) => {
    text += piece.delta ?? piece;
  });
  const whole = await helper[final]();
  return { text, whole };
}

const replies = await Promise.all([
  openai.chat.completions.create(chat),
  openai.responses.create(response),
  anthropic.messages.create(message),
  openai.embeddings.create({ model: "m", input: ["a", "bc"] }),
  streamed(openai.chat.completions.stream(counted), "content", "finalChatCompletion"),
  streamed(openai.responses.stream(response), "response.output_text.delta", "finalResponse"),
  streamed(anthropic.messages.stream(message), "text", "finalMessage"),
]);
console.log(JSON.stringify(replies));
