import {
  ADTS,
  CustomSource,
  FLAC,
  Input,
  type InputTrack,
  MATROSKA,
  MP3,
  MP4,
  MPEG_TS,
  OGG,
  QTFF,
  WAVE,
  WEBM,
} from "mediabunny";
import { readOutline } from "../../container/container.ts";
import { MediaFile } from "../../container/file.ts";
import { type ListedTrack, limitTracks, type Outline } from "../../container/outline.ts";

/** Formats that hold everything in one file. A playlist would name other files. */
const FORMATS = [MP4, QTFF, WEBM, MATROSKA, OGG, WAVE, FLAC, MPEG_TS, MP3, ADTS];

/** A track of picture or sound. */
export interface Track extends ListedTrack {
  /** Missing where mediabunny does not see the track. */
  reader: InputTrack | undefined;
  /** When it is first and last shown, in seconds. One that cannot be read is taken to last for ever. */
  start: number;
  end: number;
}

export type ReadableTrack = Track & { reader: InputTrack };

/** A recording that is open for reading: by mediabunny, and by its container's own account. */
export class Source implements AsyncDisposable {
  readonly input: Input;
  readonly outline: Outline;
  readonly file: MediaFile;

  static async open(path: string): Promise<Source> {
    const file = await MediaFile.open(path);
    try {
      return new Source(file, await readOutline(file));
    } catch (error) {
      await file[Symbol.asyncDispose]();
      throw error;
    }
  }

  private constructor(file: MediaFile, outline: Outline) {
    this.file = file;
    this.outline = outline;
    const { readFrom = 0 } = outline;
    const source = new CustomSource({
      getSize: () => file.end - readFrom,
      read: async (start, end) => this.#withSynonyms(await file.read(readFrom + start, end - start), start),
      prefetchProfile: "fileSystem",
      // Reading ahead may outlast the file.
      handleUnhandledError: () => {},
    });
    this.input = new Input({ source, formats: FORMATS });
  }

  /** The tracks that show anything, in the file's order. */
  async tracks(): Promise<Track[]> {
    const readers = (await this.input.getTracks()).filter((one) => one.isVideoTrack() || one.isAudioTrack());
    const listed = this.outline.tracks ?? readers.map(listingOf);
    limitTracks(listed.length);
    const tracks: Track[] = [];
    for (const [listing, reader] of paired(listed, readers)) {
      if (listing.packets === 0 || listing.isChapterArt) continue;
      const first = reader ? await reader.getFirstTimestampOrNull() : 0;
      if (first === null && !listing.packets) continue;
      const last = (await reader?.computeDurationOrNull()) ?? Number.POSITIVE_INFINITY;
      const end = Math.min(last, listing.shownUntil ?? last);
      const start = Math.max(listing.shownFrom ?? 0, first ?? 0);
      if (end >= start) tracks.push({ ...listing, reader, start, end });
    }
    return tracks;
  }

  #withSynonyms(bytes: Buffer, start: number): Buffer {
    for (const { position, name } of this.outline.synonyms ?? []) {
      // A read may begin or end within the name, and a buffer ignores what is set outside it.
      for (const [index, byte] of Buffer.from(name).entries()) bytes[position - start + index] = byte;
    }
    return bytes;
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.input.dispose();
    return this.file[Symbol.asyncDispose]();
  }
}

function listingOf(reader: InputTrack): ListedTrack {
  return { kind: reader.isVideoTrack() ? "picture" : "sound", isDefault: true };
}

/** Only their order ties mediabunny's tracks to the container's, so where it has missed one of a kind, none is trusted. */
function paired(listed: ListedTrack[], readers: InputTrack[]): [ListedTrack, InputTrack | undefined][] {
  return listed.map((listing) => {
    const peers = listed.filter(({ kind }) => kind === listing.kind);
    const seen = readers.filter((reader) => listingOf(reader).kind === listing.kind);
    return [listing, seen.length === peers.length ? seen[peers.indexOf(listing)] : undefined];
  });
}
