import { join } from "node:path";
import { DiskStore } from "../../src/store/disk.ts";
import { scratchDir } from "../support/scratch.ts";
import { storeSuite } from "./store-suite.ts";

storeSuite(async () => new DiskStore(join(await scratchDir(), "blobs")));
