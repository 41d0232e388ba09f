import { readFile } from "node:fs/promises";
import { answerThread } from "../../thread.ts";
import { cleanSvg } from "./clean.ts";

await answerThread(async (path: string) => cleanSvg(await readFile(path)));
