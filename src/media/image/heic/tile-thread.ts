import { readFileSync } from "node:fs";
import { workerData } from "node:worker_threads";
import { HeifFile } from "./heif-file.ts";
import { decodeTiles, type TileWork } from "./tiles.ts";

// The entry point of a thread that helps with one image.

const { module, path, work } = workerData as { module: object; path: string; work: TileWork };

decodeTiles(new HeifFile(module, readFileSync(path)), work);
