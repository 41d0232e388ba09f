import fs from "node:fs";
import { promisify } from "node:util";

// Bare descriptors, for the paths that every request takes. A FileHandle costs more than the call that it makes.
export const open = promisify(fs.open);
export const read = promisify(fs.read);
export const writev = promisify(fs.writev);
export const fsync = promisify(fs.fsync);
export const close = promisify(fs.close);
export const unlink = promisify(fs.unlink);
