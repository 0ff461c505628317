import type { Definition } from "./geometry";
import { layOut } from "./layout";

addEventListener("message", ({ data }: MessageEvent<Definition>) => postMessage(layOut(data)));
