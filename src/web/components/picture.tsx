import { decode, isBlurhashValid } from "blurhash";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { MiB } from "../../base/units.ts";
import { type FileTags, tagValue } from "../../protocol/citation.ts";
import { extensionIn, formatDuration } from "../format.ts";

const BLUR_SIDE = 32;
/** A picture that has no thumbnail, such as an SVG, stands for itself up to this size. */
const MAX_OWN_THUMBNAIL = MiB;

function Blurhash({ hash }: { hash: string }): VNode {
  const canvas = useRef<HTMLCanvasElement>(null);
  useEffect(() => {
    if (!isBlurhashValid(hash).result) return;
    const pixels = new Uint8ClampedArray(decode(hash, BLUR_SIDE, BLUR_SIDE));
    canvas.current?.getContext("2d")?.putImageData(new ImageData(pixels, BLUR_SIDE), 0, 0);
  }, [hash]);
  return <canvas ref={canvas} width={BLUR_SIDE} height={BLUR_SIDE} />;
}

/** A file's square tile. While `isVeiled`, only its placeholder shows, and the picture is not even fetched. */
export function Thumbnail({ tags, isVeiled }: { tags: FileTags; isVeiled?: boolean }): VNode {
  const [thumb, blurhash, url = "", type = "", size, duration] = [
    "thumb",
    "blurhash",
    "url",
    "m",
    "size",
    "duration",
  ].map((name) => tagValue(tags, name));
  const [state, setState] = useState<"loading" | "shown" | "failed">("loading");
  const standsForItself =
    type.startsWith("image/") && Number(size) <= MAX_OWN_THUMBNAIL && !tagValue(tags, "withheld");
  const source = thumb ?? (standsForItself ? url : undefined);
  const badge = isVeiled ? "Click to show" : duration && formatDuration(Number(duration));
  return (
    <span class="thumbnail">
      {state !== "shown" &&
        (blurhash ? <Blurhash hash={blurhash} /> : <span class="extension">{extensionIn(url)}</span>)}
      {source && !isVeiled && state !== "failed" && (
        <img
          src={source}
          alt=""
          loading="lazy"
          onLoad={() => setState("shown")}
          onError={() => setState("failed")}
        />
      )}
      {badge && <span class="badge">{badge}</span>}
    </span>
  );
}

/** The file itself, where a browser can show it. */
export function Viewer({ tags }: { tags: FileTags }): VNode | null {
  const [url, type = "", alt = "", poster] = ["url", "m", "alt", "image"].map((name) => tagValue(tags, name));
  if (type.startsWith("image/")) return <img class="viewer" src={`${url}?w=1024`} alt={alt} />;
  if (!/^(video|audio)\//.test(type)) return null;
  const Player = type.startsWith("video/") ? "video" : "audio";
  return <Player class="viewer" src={url} poster={poster} controls preload="metadata" />;
}
