import type { Announcement, Uploader } from "../../policy/admission.ts";
import { Upload, type UploadDependencies } from "./upload.ts";

/**
 * The one way in. Every protocol and command is a front end to it:
 *
 *     await using upload = await ingest.begin(uploader, announcement);
 *     const file = await upload.receive(body);
 *     return await upload.keep(file, options);
 */
export class Ingest {
  readonly #deps: UploadDependencies;

  constructor(deps: UploadDependencies) {
    this.#deps = deps;
  }

  /** Admits an upload before any of its bytes are read. */
  async begin(uploader: Uploader, announced: Announcement): Promise<Upload> {
    const upload = await this.#admit(uploader, announced, 1);
    if (announced.partSize === undefined) this.#deps.media.expect(announced.type);
    return upload;
  }

  /** Gives the verdict that `begin` would, and costs the sender nothing. */
  async preflight(uploader: Uploader, announced: Announcement): Promise<void> {
    await (await this.#admit(uploader, announced, 0))[Symbol.asyncDispose]();
  }

  async #admit(uploader: Uploader, announced: Announcement, cost: 0 | 1): Promise<Upload> {
    const admitted = await this.#deps.admission.admit(uploader, announced, cost);
    const room = this.#deps.disk.reserve(uploader.address);
    const upload = new Upload(this.#deps, { ...admitted, announced, room });
    await room.expect(announced.partSize ?? announced.size ?? 0).catch(async (error: unknown) => {
      await upload[Symbol.asyncDispose]();
      throw error;
    });
    return upload;
  }
}
