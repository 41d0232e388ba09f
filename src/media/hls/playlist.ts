import { MiB } from "../../base/units.ts";
import { hasText } from "../bytes.ts";
import type { Size } from "../facts.ts";

/**
 * The size and lines of one that is read, and the playlists and files of one video. Four hours in segments of two seconds take
 * 15,000 lines and 0.6 MiB, and in four renditions come to 29,000 files.
 */
export const PLAYLIST_LIMITS = { size: 4 * MiB, lines: 70_000, playlists: 100, files: 30_000 };

/** What a playlist names (RFC 8216). Nothing else of it is checked, since players take much that the RFC does not. */
interface Playlist {
  /** A master names other playlists, and those name segments. */
  isMaster: boolean;
  /** As they are written, and each once: renditions, segments, headers, subtitles and keys. */
  uris: string[];
}

export function startsLikePlaylist(head: Buffer): boolean {
  return hasText(head, "#EXTM3U") && head.includes("#EXT-X-");
}

/** It gives nothing for one that has too many lines. */
export function parsePlaylist(text: string): Playlist | undefined {
  const lines = text.split(/[\r\n]+/, PLAYLIST_LIMITS.lines + 1).map((line) => line.trim());
  if (lines.length > PLAYLIST_LIMITS.lines) return undefined;
  const uris = lines.flatMap((line) =>
    line.startsWith("#") ? (/^#EXT-X-.*?[:,]\s*URI="([^"]+)"/.exec(line)?.[1] ?? []) : line || [],
  );
  return {
    isMaster: lines.some((line) => /^#EXT-X-(I-FRAME-)?STREAM-INF:/.test(line)),
    uris: [...new Set(uris)],
  };
}

/** A whole video's, whose segments each start with a key frame. */
export function mediaPlaylist(segments: { uri: string; seconds: number }[]): string {
  const longest = segments.reduce((most, { seconds }) => Math.max(most, Math.round(seconds)), 1);
  return playlistOf([
    `#EXT-X-TARGETDURATION:${longest}`,
    "#EXT-X-MEDIA-SEQUENCE:0",
    "#EXT-X-PLAYLIST-TYPE:VOD",
    ...segments.flatMap(({ uri, seconds }) => [`#EXTINF:${seconds.toFixed(6)},`, uri]),
    "#EXT-X-ENDLIST",
  ]);
}

/** What a player chooses a rendition by. Rates are in bits a second. */
export interface StreamInfo extends Size {
  codecs: string;
  bitrate: number;
  peakBitrate: number;
}

export function masterPlaylist(renditions: (StreamInfo & { uri: string })[]): string {
  return playlistOf(
    renditions.flatMap(({ uri, width, height, codecs, bitrate, peakBitrate }) => [
      `#EXT-X-STREAM-INF:BANDWIDTH=${peakBitrate},AVERAGE-BANDWIDTH=${bitrate},RESOLUTION=${width}x${height},CODECS="${codecs}"`,
      uri,
    ]),
  );
}

function playlistOf(lines: string[]): string {
  return ["#EXTM3U", "#EXT-X-VERSION:3", "#EXT-X-INDEPENDENT-SEGMENTS", ...lines, ""].join("\n");
}
