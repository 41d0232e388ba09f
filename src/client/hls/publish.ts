import { mkdir } from "node:fs/promises";
import { forEach } from "../../base/each.ts";
import { SetupError } from "../../base/errors.ts";
import { unixTime } from "../../base/units.ts";
import { masterPlaylist, mediaPlaylist } from "../../media/hls/playlist.ts";
import { Ffmpeg } from "../../media/recording/ffmpeg.ts";
import { type FileTags, imetaTag } from "../../protocol/citation.ts";
import { HLS_PLAYLIST } from "../../protocol/media-type.ts";
import { type Citation, tagsOf } from "../cite.ts";
import { hashed, type Input, saved } from "../local-file.ts";
import { type Published, Publisher, type PublishJob } from "../publisher.ts";
import { makePoster, makeRenditions, type Rendition } from "./renditions.ts";

const SEGMENTS_AT_ONCE = 4;
/** NIP-71. A short video is upright, and lasts this many seconds at most. */
const KINDS = { normal: 21, short: 22 };
const LONGEST_SHORT = 180;

export interface HlsJob extends PublishJob {
  title: string;
  alt?: string;
  wantsPoster: boolean;
  onProgress(doing: "Encoding" | "Uploading", done: number, total: number): void;
}

/** Blossom's layout: each segment and playlist is a blob, named by a relative `<sha256>.<ext>`. Nothing is named before it is up. */
export async function publishHls(input: Input, job: HlsJob): Promise<Citation> {
  const { temp } = job;
  const ffmpeg = Ffmpeg.find(process.env.PATH ?? "");
  if (!ffmpeg) throw new SetupError("--hls needs ffmpeg and ffprobe on the PATH.");
  // Before what may be hours of work, and would leave segments that nothing names.
  await Promise.any(job.clients.map((client) => client.requireType(HLS_PLAYLIST))).catch(
    ({ errors }: AggregateError) => Promise.reject(errors[0]),
  );
  const dir = temp.newPath();
  await mkdir(dir);
  const renditions = await makeRenditions(ffmpeg, input.path, dir, {
    signal: temp.signal,
    onProgress: (fraction) => job.onProgress("Encoding", fraction, 1),
  });
  const [best] = renditions as [Rendition];

  const publisher = new Publisher(job);
  const publishText = async (text: string): Promise<Published> =>
    publisher.publish(await saved(Buffer.from(text), HLS_PLAYLIST, temp));
  const uris = await uploadSegments(renditions, publisher, job);
  const playlists = [];
  for (const rendition of renditions) {
    const segments = rendition.segments.map(({ path, seconds }) => ({
      uri: uris.get(path) as string,
      seconds,
    }));
    const published = await publishText(mediaPlaylist(segments));
    playlists.push({ ...rendition, published, uri: `${publisher.descriptorsOf(published)[0].sha256}.m3u8` });
  }
  const master = await publishText(masterPlaylist(playlists));
  const posters = job.wantsPoster ? await uploadPoster(() => makePoster(ffmpeg, input.path, best), job) : [];

  const describe = (published: Published, { width, height, seconds }: Rendition, more: FileTags): FileTags =>
    tagsOf(publisher.descriptorsOf(published), [
      ["dim", `${width}x${height}`],
      ["duration", seconds.toFixed(2)],
      ...posters,
      ...more,
    ]);
  const alt = job.alt ? [["alt", job.alt]] : [];
  const tags = describe(master, best, alt);
  const variants = playlists.map((each) =>
    describe(each.published, each, [["bitrate", String(each.bitrate)]]),
  );
  return {
    descriptor: publisher.descriptorsOf(master)[0],
    tags,
    event: {
      kind: best.height > best.width && best.seconds <= LONGEST_SHORT ? KINDS.short : KINDS.normal,
      tags: [
        ["title", job.title],
        ["published_at", String(unixTime())],
        ...alt,
        ...[tags, ...variants].map(imetaTag),
      ],
    },
  };
}

/** Gives each segment's URI, by its path. */
async function uploadSegments(
  renditions: Rendition[],
  publisher: Publisher,
  job: HlsJob,
): Promise<Map<string, string>> {
  const segments = renditions.flatMap((rendition) => rendition.segments);
  const total = segments.reduce((sum, { size }) => sum + size, 0);
  const uris = new Map<string, string>();
  let sent = 0;
  await forEach(segments, SEGMENTS_AT_ONCE, async ({ path, size }) => {
    const file = await hashed({ path, size, type: "video/mp2t" });
    await publisher.publish(file);
    uris.set(path, `${file.sha256}.ts`);
    sent += size;
    job.onProgress("Uploading", sent, total);
  });
  return uris;
}

async function uploadPoster(draw: () => Promise<Buffer>, job: HlsJob): Promise<FileTags> {
  const publisher = new Publisher(job);
  try {
    const published = await publisher.publish(await saved(await draw(), "image/jpeg", job.temp));
    return publisher.descriptorsOf(published).map(({ url }) => ["image", url]);
  } catch (error) {
    // The video is up by now, and is cited without it.
    job.onFailure(error);
    return [];
  }
}
