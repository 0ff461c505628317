import { type Definition, layOut } from "./layout";

addEventListener("message", ({ data }: MessageEvent<Definition>) => postMessage(layOut(data)));
